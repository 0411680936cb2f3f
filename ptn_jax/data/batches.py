"""This module decides the order in which training reads images."""

import functools

import numpy as np


@functools.lru_cache(maxsize=2)
def _shuffled(count: int, seed: int, epoch: int) -> np.ndarray:
    return np.random.default_rng([seed, epoch]).permutation(count)


def rows_at(step: int, count: int, batch_size: int, seed: int, last_size: int = 0) -> np.ndarray:
    """Return the rows of a step's batch. With `last_size`, an epoch ends with a batch of so many.

    They depend on the arguments alone, so all hosts agree on them, and so does a resumed run.
    """
    whole_batches = count // batch_size
    epoch, batch = divmod(step, whole_batches + bool(last_size))
    order = _shuffled(count, seed, epoch)
    return order[batch * batch_size :][:batch_size] if batch < whole_batches else order[-last_size:]
