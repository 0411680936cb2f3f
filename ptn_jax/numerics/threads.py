"""NumPy's work on all the cores. Its own threads serve matrix products alone."""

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
    """They are kept, for starting them takes as long as a product. A forked process has none."""
    return ThreadPoolExecutor(CORES)


@contextlib.contextmanager
def holding_cores() -> Iterator[bool]:
    """Yields whether this thread has them: one at a time does, and BLAS then keeps to one thread.

    BLAS's other threads would spin after each product, on the cores that `in_threads` needs.
    """
    with contextlib.ExitStack() as stack:
        if has_cores := _cores_in_use.acquire(blocking=False):
            stack.callback(_cores_in_use.release)
            stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        yield has_cores


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map`. While one call has the cores, any other, inside it or beside it, runs in turn."""
    if len(items) > 1:
        with holding_cores() as has_cores:
            if has_cores:
                return list(_workers(os.getpid()).map(function, items))
    return list(map(function, items))


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
