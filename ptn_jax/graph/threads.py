"""NumPy's work on all the cores. Its own threads serve matrix products alone."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

CORES = os.cpu_count() or 1

_cores_in_use = threading.Lock()
_thread_pools = functools.cache(ThreadpoolController)


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map`. While one call has the cores, any other, inside it or beside it, runs in turn."""
    if len(items) < 2 or not _cores_in_use.acquire(blocking=False):
        return list(map(function, items))
    with contextlib.ExitStack() as stack:
        stack.callback(_cores_in_use.release)
        stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        pool = stack.enter_context(ThreadPoolExecutor(min(CORES, len(items))))
        return list(pool.map(function, items))


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
