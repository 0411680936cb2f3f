"""These functions find the rows that are exact copies of earlier ones.

Copies, such as blank frames, would be all of one another's neighbours and outvote the other points.
"""

import numpy as np
from jaxtyping import Bool

from ptn_jax.numerics.arrays import Array, by_rows, namespace
from ptn_jax.numerics.points import Points

_ROWS_AT_ONCE = 1024


def _hashes(points: Points, dtype: type) -> Array:
    """Return a hash of each row's bits. Integer sums are exact, so equal rows get equal hashes."""
    bits = points.astype(np.float32).view(np.uint32)
    factors = np.random.default_rng(0).integers(
        np.iinfo(dtype).max, size=bits.shape[1], dtype=dtype
    )
    return ((bits ^ (bits >> 15)).astype(dtype) * (factors | 1)).sum(1, dtype=dtype)


def is_copy(*parts: Points) -> Bool[Array, " m"]:
    """Return whether each row of JAX's arrays repeats an earlier one, by 32-bit hashes."""
    xp = namespace(parts[0])
    hashes = xp.concatenate([_hashes(part, np.uint32) for part in parts])
    order = xp.argsort(hashes, stable=True)
    repeats = hashes[order[1:]] == hashes[order[:-1]]
    return xp.zeros(len(hashes), bool).at[order[1:]].set(repeats)


def first_copies(*parts: np.ndarray) -> np.ndarray:
    """Return, for each row of the parts in turn, the first row that equals it, by 64-bit hashes."""

    def hashes(part: np.ndarray) -> np.ndarray:
        def of_rows(rows: slice) -> Array:
            return _hashes(part[rows].reshape(-1, np.prod(part.shape[1:], dtype=int)), np.uint64)

        return by_rows(of_rows, len(part), _ROWS_AT_ONCE)

    joined = np.concatenate([hashes(part) for part in parts])
    _, firsts, inverse = np.unique(joined, return_index=True, return_inverse=True)
    return firsts[inverse]
