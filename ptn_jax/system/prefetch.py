"""Loading in background threads, so that the devices never wait for input."""

import collections
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

In = TypeVar("In")
Out = TypeVar("Out")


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
        # Not `cancel_futures`, which fails if Python drops this generator as it exits.
        for future in queue:
            future.cancel()
        pool.shutdown()
