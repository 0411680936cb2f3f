"""This module decides the order in which training reads images."""

import functools

import numpy as np


@functools.lru_cache(maxsize=2)
def _shuffled(count: int, seed: int, epoch: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch]).permutation(count)


def rows_at(step: int, count: int, batch_size: int, seed: int) -> np.ndarray:
    """Return the rows of a step's batch.

    They depend on the arguments alone, so all hosts agree on them, and so does a resumed run.
    """
    epoch, batch = divmod(step, count // batch_size)
    return _shuffled(count, seed, epoch)[batch * batch_size : (batch + 1) * batch_size]
