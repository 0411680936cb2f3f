"""The order in which training reads images, and reading ahead of it."""

import collections
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

In = TypeVar("In")
Out = TypeVar("Out")


@functools.lru_cache(maxsize=2)
def _shuffled(count: int, seed: int, epoch: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch]).permutation(count)


def rows_at(step: int, count: int, batch_size: int, seed: int) -> np.ndarray:
    """A step's rows. They depend on nothing else, so any host and any resumed run agree."""
    epoch, batch = divmod(step, count // batch_size)
    return _shuffled(count, seed, epoch)[batch * batch_size : (batch + 1) * batch_size]


def ahead(load: Callable[[In], Out], items: Iterable[In]) -> Iterator[Out]:
    """`map` in background threads, a bounded number of items ahead of the consumer."""
    threads = min(os.cpu_count() or 1, 16)
    pool = ThreadPoolExecutor(threads)
    futures = (pool.submit(load, item) for item in items)
    queue: collections.deque[Future[Out]] = collections.deque(itertools.islice(futures, threads))
    try:
        while queue:
            queue.extend(itertools.islice(futures, 1))
            yield queue.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
