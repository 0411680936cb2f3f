"""This form of the k-NN graph holds strips of edges, for more points than an array can hold."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptn_jax.graph import scipy_csr
from ptn_jax.numerics.points import Points, Scores

STRIP = 16  # edges in a strip

_LANES = 8  # floats in a vector register; rows that fill them are gathered twice as fast
_BLOCK = 2**13  # strips that are summed at once, so that they stay in the cache
_WORTH_BLOCKS = 2**17  # the fewest strips that are summed in blocks


def _add_strips(sums: Array, rows: Array, ends: Array, weights: Array, owners: Array) -> Array:
    """Add each strip's weighted sum of its ends' rows to its owner's row of `sums`.

    One gather for each place in a strip is faster than one big gather.
    """
    strips = sum(
        weight[:, None] * rows.at[end].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for end, weight in zip(ends, weights, strict=True)
    )
    return sums.at[owners].add(
        strips, mode="drop", indices_are_sorted=True, wrap_negative_indices=False
    )


class StripGraph(NamedTuple):
    """This graph cuts each point's edges into strips of equal length. A hub has several."""

    ends: Int[Array, "strip strips"]  # the point at the far end of each edge
    weights: Float[Array, "strip strips"]
    owners: Int[Array, " strips"]  # the point whose edges each strip holds
    degree: Float[Array, " m"]
    valid: Bool[Array, " m"]

    def spread(self, scores: Scores) -> Scores:
        """Return the product of the scores with W."""
        rows = jnp.pad(scores.T, ((0, 0), (0, -len(scores) % _LANES)))
        # The barrier keeps XLA from transposing in each gather, which is five times as slow.
        rows = jax.lax.optimization_barrier(rows.ravel()).reshape(rows.shape)
        edges, sums = (self.ends, self.weights, self.owners), jnp.zeros_like(rows)

        def add_block(number: Array, sums: Array) -> Array:
            block = (jax.lax.dynamic_slice_in_dim(a, number * _BLOCK, _BLOCK, -1) for a in edges)
            return _add_strips(sums, rows, *block)

        # Only `build` pads to whole blocks. The strips of `traced_strips` may not fill the last.
        if len(self.owners) < _WORTH_BLOCKS or len(self.owners) % _BLOCK:
            sums = _add_strips(sums, rows, *edges)
        else:
            blocks_in_use = -(-(self.owners < len(rows)).sum() // _BLOCK)
            sums = jax.lax.fori_loop(0, blocks_in_use, add_block, sums)
        return sums[:, : len(scores)].T

    def scaled(self, factors: Float[Array, " m"]) -> "StripGraph":
        """Return the graph in which each edge is multiplied by the factors of both its ends."""
        weights = self.weights * factors[self.ends] * factors.at[self.owners].get(mode="clip")
        return self._replace(weights=weights, degree=factors * self.spread(factors[None])[0])


def build(
    points: Points,
    valid: Bool[Array, " m"],
    neighbours: Array | int,
    decay: float,
    one_sided: float | None = None,
) -> StripGraph:
    """Return the k-NN graph of the valid points. NumPy searches, so this can't run under `jit`."""
    size, k = len(points), min(int(neighbours), int(valid.sum()) - 1)
    edges = scipy_csr.edges(np.asarray(points, np.float32), np.asarray(valid), k, decay, one_sided)
    counts = np.diff(edges.indptr)
    strip_counts = -(-counts // STRIP)
    first_places = (np.cumsum(strip_counts) - strip_counts) * STRIP
    places = np.arange(edges.nnz) + np.repeat(first_places - edges.indptr[:-1], counts)
    # There is room for the most strips possible, so that the shape depends on the size alone.
    room = size * (2 * k + STRIP - 1) // STRIP
    if room >= _WORTH_BLOCKS:
        room += -room % _BLOCK
    ends, weights = np.zeros(room * STRIP, np.int32), np.zeros(room * STRIP, np.float32)
    ends[places], weights[places] = edges.indices, edges.data
    owners = np.repeat(np.arange(size + 1), [*strip_counts, room - strip_counts.sum()])
    arrays = ends.reshape(-1, STRIP).T, weights.reshape(-1, STRIP).T, owners, edges.sum(1), valid
    return StripGraph(*map(jnp.asarray, arrays))
