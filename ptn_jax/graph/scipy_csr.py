"""This form of the k-NN graph is a SciPy sparse matrix, for NumPy's points in any number."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.cores import CORES
from ptn_jax.graph import neighbours as nearest
from ptn_jax.graph.weights import of_nearest, strong, symmetric
from ptn_jax.numerics.arrays import Array
from ptn_jax.numerics.threads import in_threads

_EDGES_PER_THREAD = 50_000  # fewer are not worth a thread


class CsrGraph(NamedTuple):
    """This graph holds W in compressed sparse rows (CSR)."""

    bands: tuple[Any, ...]  # a range of W's rows for each thread, since SciPy uses only one
    degree: Array
    valid: Array

    @property
    def weights(self) -> Any:
        """Return a copy of W as one sparse matrix."""
        from scipy import sparse

        return sparse.vstack(self.bands, format="csr")

    def spread(self, scores: Array) -> Array:
        """Return the product of the scores with W."""
        rows = np.ascontiguousarray(scores.T, np.float32)
        return np.concatenate(in_threads(lambda band: band @ rows, self.bands)).T

    def scaled(self, factors: Array) -> "CsrGraph":
        """Return the graph in which each edge is multiplied by the factors of both its ends."""
        weights = self.weights
        weights.data *= factors[weights.indices] * np.repeat(factors, np.diff(weights.indptr))
        return of_weights(weights, self.valid)


def of_weights(weights: Any, valid: Array) -> CsrGraph:
    """Return the graph of a symmetric sparse matrix of weights."""
    threads = int(np.clip(weights.nnz // _EDGES_PER_THREAD, 1, CORES))
    ends = np.linspace(0, len(valid), threads + 1).astype(int)
    bands = tuple(weights[start:end] for start, end in itertools.pairwise(ends))
    return CsrGraph(bands, weights.sum(1).astype(np.float32), valid)


def edges(
    points: np.ndarray,
    valid: np.ndarray,
    neighbours: int,
    decay: float,
    one_sided: float | None,
    effort: nearest.Effort = nearest.THOROUGH,
) -> Any:
    """Return the weights of the valid points' k-NN graph, as a sparse matrix."""
    from scipy.sparse import csr_array

    size, kept = len(points), np.flatnonzero(valid).astype(np.int32)
    searched = points if len(kept) == size else points[kept]
    k = min(neighbours, len(kept) - 1)
    distances, ends = nearest.search(searched, k, effort)
    values = of_nearest(distances, ends, decay)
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
    points: Any,
    valid: Any,
    neighbours: Array | int,
    decay: float,
    one_sided: float | None,
    effort: nearest.Effort = nearest.THOROUGH,
) -> CsrGraph:
    """Return the k-NN graph of the valid points. `weights.py` defines its weights."""
    return of_weights(edges(points, valid, int(neighbours), decay, one_sided, effort), valid)
