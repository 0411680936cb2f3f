"""Points joined to their nearest landmarks, a sample of them, and not to one another."""

from typing import Any, NamedTuple

import numpy as np

from ptn_jax.graph import neighbours
from ptn_jax.graph.weights import of_nearest
from ptn_jax.numerics.arrays import Array, by_rows

_ROWS_AT_ONCE = 4096


class Landmarks(NamedTuple):
    """As a `Graph`, it gives each point the weighted mean of its landmarks."""

    rows: np.ndarray
    weights: Any  # points × landmarks, in compressed rows that sum to 1

    @property
    def degree(self) -> np.ndarray:
        return np.ones(self.weights.shape[0], np.float32)

    @property
    def valid(self) -> np.ndarray:
        return np.ones(self.weights.shape[0], bool)

    def extend(self, scores: Array) -> np.ndarray:
        """From the landmarks' scores to every point's."""
        values = np.ascontiguousarray(scores.T, np.float32)
        count = self.weights.shape[0]
        return by_rows(lambda rows: self.weights[rows] @ values, count, _ROWS_AT_ONCE).T

    def spread(self, scores: Array) -> np.ndarray:
        return self.extend(scores[:, self.rows])


def build(points: np.ndarray, rows: np.ndarray, nearest: int, decay: float) -> Landmarks:
    from scipy.sparse import csr_array

    distances, ends = neighbours.in_nearby_cells(points, points[rows], nearest)
    values = of_nearest(distances, ends, decay)
    values /= values.sum(1, keepdims=True).clip(1e-12)
    starts = np.arange(0, ends.size + 1, nearest, dtype=np.int32)
    weights = csr_array((values.ravel(), ends.clip(0).ravel(), starts), (len(points), len(rows)))
    return Landmarks(rows, weights)
