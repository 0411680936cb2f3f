"""The k-NN graph as a SciPy matrix, for NumPy arrays of any size."""

import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.graph import neighbours as nearest
from ptn_jax.graph.arrays import Array
from ptn_jax.graph.weights import directed, strong, symmetric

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
        rows = np.ascontiguousarray(scores.T, np.float32)
        if len(self.bands) == 1:
            return (self.bands[0] @ rows).T
        with ThreadPoolExecutor(len(self.bands) - 1) as pool:
            others = pool.map(lambda band: band @ rows, self.bands[1:])
            return np.concatenate([self.bands[0] @ rows, *others]).T

    def scaled(self, factors: Array) -> "HostGraph":
        weights = self.weights
        weights.data *= factors[weights.indices] * np.repeat(factors, np.diff(weights.indptr))
        return of_weights(weights, self.valid)


def of_weights(weights: Any, valid: Array) -> HostGraph:
    threads = int(np.clip(weights.nnz // _EDGES_PER_THREAD, 1, os.cpu_count() or 1))
    ends = np.linspace(0, len(valid), threads + 1).astype(int)
    bands = tuple(weights[start:end] for start, end in itertools.pairwise(ends))
    return HostGraph(bands, weights.sum(1).astype(np.float32), valid)


def edges(
    points: np.ndarray, valid: np.ndarray, neighbours: int, decay: float, one_sided: float | None
) -> Any:
    """The weights, in compressed rows."""
    from scipy.sparse import csr_array

    size, kept = len(points), np.flatnonzero(valid).astype(np.int32)
    searched = points if len(kept) == size else points[kept]
    k = min(neighbours, len(kept) - 1)
    distances, ends = nearest.search(searched, k, len(kept) <= nearest.EXACT_LIMIT)
    radius = distances.max(1, keepdims=True, where=ends >= 0, initial=0)
    values = directed(np.where(ends >= 0, distances, np.inf), radius, decay)
    starts = np.broadcast_to(kept[:, None], ends.shape)

    def matrix(values: Array) -> Any:
        is_edge = values > 0
        return csr_array((values[is_edge], (starts[is_edge], kept[ends[is_edge]])), (size, size))

    def strong_both_ways() -> Any:
        one_way = matrix(strong(values, 1))
        return one_way + one_way.T

    outgoing = matrix(values)
    return symmetric(outgoing, outgoing.T, one_sided, strong_both_ways)


def build(
    points: Any, valid: Any, neighbours: Array | int, decay: float, one_sided: float | None
) -> HostGraph:
    return of_weights(edges(points, valid, int(neighbours), decay, one_sided), valid)
