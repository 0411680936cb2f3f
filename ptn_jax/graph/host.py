"""The k-NN graph as a SciPy matrix, for NumPy arrays of any size."""

import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.graph import neighbours as nearest
from ptn_jax.graph.arrays import Array
from ptn_jax.graph.points import ABOVE_THE_MEAN, log_edge_weight

_EDGES_PER_THREAD = 50_000  # fewer are not worth a thread


class HostGraph(NamedTuple):
    bands: tuple[Any, ...]  # W's rows, cut up for threads: SciPy's product uses only one
    degree: Array
    valid: Array

    @property
    def weights(self) -> Any:
        from scipy import sparse

        return sparse.vstack(self.bands, format="csr")

    def spread(self, scores: Array) -> Array:
        """The product with W."""
        rows = np.ascontiguousarray(scores.T, np.float32)
        if len(self.bands) == 1:
            return (self.bands[0] @ rows).T
        with ThreadPoolExecutor(len(self.bands) - 1) as pool:
            others = pool.map(lambda band: band @ rows, self.bands[1:])
            return np.concatenate([self.bands[0] @ rows, *others]).T

    def scaled(self, factors: np.ndarray) -> "HostGraph":
        """Each edge times the factors of its two ends."""
        weights = self.weights
        weights.data *= factors[weights.indices] * np.repeat(factors, np.diff(weights.indptr))
        return of_weights(weights, self.valid)


def of_weights(weights: Any, valid: np.ndarray) -> HostGraph:
    threads = int(np.clip(weights.nnz // _EDGES_PER_THREAD, 1, os.cpu_count() or 1))
    ends = np.linspace(0, len(valid), threads + 1).astype(int)
    bands = tuple(weights[start:end] for start, end in itertools.pairwise(ends))
    return HostGraph(bands, weights.sum(1).astype(np.float32), valid)


def edges(
    points: np.ndarray, valid: np.ndarray, neighbours: int, decay: float, one_sided: float | None
) -> Any:
    """The weights that `knn_graph` describes, in compressed rows."""
    from scipy.sparse import csr_array

    size, kept = len(points), np.flatnonzero(valid).astype(np.int32)
    searched = points if len(kept) == size else points[kept]
    k = min(neighbours, len(kept) - 1)
    distances, ends = nearest.search(searched, k, len(kept) <= nearest.EXACT_LIMIT)
    found = ends >= 0
    distances = np.where(found, distances, 0)
    radius = distances.max(1, keepdims=True, initial=0)
    values = np.exp(log_edge_weight(distances, radius, decay))
    starts = np.broadcast_to(kept[:, None], ends.shape)

    def directed(is_kept: np.ndarray) -> Any:
        return csr_array((values[is_kept], (starts[is_kept], kept[ends[is_kept]])), (size, size))

    outgoing = directed(found)
    if one_sided is None:
        return (outgoing + outgoing.T) * np.float32(0.5)  # SciPy would divide in float64
    usual = ABOVE_THE_MEAN * (values * found).sum(1) / found.sum(1).clip(1)
    strong = directed(found & (values >= usual[:, None])) * np.float32(one_sided)
    return outgoing.minimum(outgoing.T) + strong + strong.T


def build(
    points: np.ndarray, valid: np.ndarray, neighbours: int, decay: float, one_sided: float | None
) -> HostGraph:
    return of_weights(edges(points, valid, int(neighbours), decay, one_sided), valid)
