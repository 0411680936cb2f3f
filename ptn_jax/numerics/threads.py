"""This module spreads NumPy's work over the cores. NumPy does so for matrix products alone."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ptn_jax.cores import CORES

Item = TypeVar("Item")
Result = TypeVar("Result")

_cores_in_use = threading.RLock()
_thread_pools = functools.cache(ThreadpoolController)


@functools.cache
def _workers(process: int) -> ThreadPoolExecutor:
    """Return this process's threads, which are kept since starting them is slow.

    The cache is keyed by the process, because a forked process inherits no threads.
    """
    return ThreadPoolExecutor(CORES)


@contextlib.contextmanager
def holding_cores() -> Iterator[bool]:
    """Try to reserve the cores for this thread, and yield whether that succeeded.

    While they are reserved BLAS keeps to one thread. Its others would spin after each product, on
    the cores that `in_threads` needs.
    """
    with contextlib.ExitStack() as stack:
        if has_cores := _cores_in_use.acquire(blocking=False):
            stack.callback(_cores_in_use.release)
            stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        yield has_cores


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return the function's result for each item, worked out on all the cores.

    If another thread has reserved the cores, the items are worked out one after another instead.
    """
    if len(items) > 1:
        with holding_cores() as has_cores:
            if has_cores:
                return list(_workers(os.getpid()).map(function, items))
    return list(map(function, items))


def slices(count: int, size: int) -> list[slice]:
    """Return consecutive slices of at most `size` rows, which together cover `count`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
