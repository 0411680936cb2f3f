"""This module joins each point to its nearest landmarks, which are a sample of the points."""

from typing import Any, NamedTuple

import numpy as np

from ptn_jax.graph import neighbours
from ptn_jax.graph.weights import of_nearest
from ptn_jax.numerics.arrays import Array, by_rows

_ROWS_AT_ONCE = 4096


class Landmarks(NamedTuple):
    """This is a `Graph` whose product gives each point the weighted mean of its landmarks."""

    rows: np.ndarray  # the points that are landmarks
    weights: Any  # a sparse matrix of points × landmarks, whose rows sum to 1

    @property
    def degree(self) -> np.ndarray:
        """Return ones, since each point's weights sum to 1."""
        return np.ones(self.weights.shape[0], np.float32)

    @property
    def valid(self) -> np.ndarray:
        """Return true for every point, since none is padding."""
        return np.ones(self.weights.shape[0], bool)

    def extend(self, scores: Array) -> np.ndarray:
        """Return every point's scores, given those of the landmarks alone."""
        values = np.ascontiguousarray(scores.T, np.float32)
        count = self.weights.shape[0]
        return by_rows(lambda rows: self.weights[rows] @ values, count, _ROWS_AT_ONCE).T

    def spread(self, scores: Array) -> np.ndarray:
        """Return each point's weighted mean of its landmarks, given every point's scores."""
        return self.extend(scores[:, self.rows])


def build(points: np.ndarray, rows: np.ndarray, nearest: int, decay: float) -> Landmarks:
    """Join each point to its `nearest` landmarks, which are the points at `rows`."""
    from scipy.sparse import csr_array

    distances, ends = neighbours.in_nearby_cells(points, points[rows], nearest)
    values = of_nearest(distances, ends, decay)
    values /= values.sum(1, keepdims=True).clip(1e-12)
    starts = np.arange(0, ends.size + 1, nearest, dtype=np.int32)
    weights = csr_array((values.ravel(), ends.clip(0).ravel(), starts), (len(points), len(rows)))
    return Landmarks(rows, weights)
