"""This module loads input in background threads, so that the devices never wait for it."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from ptn_jax.cores import CORES

In = TypeVar("In")
Out = TypeVar("Out")


def ahead(load: Callable[[In], Out], items: Iterable[In]) -> Iterator[Out]:
    """Yield `load` of each item in order, while background threads load the next few."""
    threads = min(CORES, 16)
    pool = ThreadPoolExecutor(threads)
    futures = (pool.submit(load, item) for item in items)
    queue: collections.deque[Future[Out]] = collections.deque(itertools.islice(futures, threads))
    try:
        while queue:
            queue.extend(itertools.islice(futures, 1))
            yield queue.popleft().result()
    finally:
        # `shutdown(cancel_futures=True)` fails if Python drops this generator as it exits.
        for future in queue:
            future.cancel()
        pool.shutdown()
