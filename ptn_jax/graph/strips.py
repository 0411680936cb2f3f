"""The k-NN graph as lists of edges, for more points than an m × m array can hold."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptn_jax.graph import scipy_csr
from ptn_jax.numerics.points import Points, Scores

STRIP = 16

_LANES = 8  # of a vector register; rows that fill them are gathered twice as fast
_BLOCK = 2**13  # strips, whose sums stay in the cache
_WORTH_BLOCKS = 2**17  # strips


def _add_strips(sums: Array, rows: Array, ends: Array, weights: Array, owners: Array) -> Array:
    """One gather for each place in a strip beats one big gather."""
    strips = sum(
        weight[:, None] * rows.at[end].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for end, weight in zip(ends, weights, strict=True)
    )
    return sums.at[owners].add(
        strips, mode="drop", indices_are_sorted=True, wrap_negative_indices=False
    )


class StripGraph(NamedTuple):
    """Each point's edges, cut into strips of equal length, of which a hub has several."""

    ends: Int[Array, "strip strips"]
    weights: Float[Array, "strip strips"]
    owners: Int[Array, " strips"]
    degree: Float[Array, " m"]
    valid: Bool[Array, " m"]

    def spread(self, scores: Scores) -> Scores:
        rows = jnp.pad(scores.T, ((0, 0), (0, -len(scores) % _LANES)))
        # Flat, or XLA may leave the transposing to each gather, which is then five times as slow.
        rows = jax.lax.optimization_barrier(rows.ravel()).reshape(rows.shape)
        edges, sums = (self.ends, self.weights, self.owners), jnp.zeros_like(rows)

        def add_block(number: Array, sums: Array) -> Array:
            block = (jax.lax.dynamic_slice_in_dim(a, number * _BLOCK, _BLOCK, -1) for a in edges)
            return _add_strips(sums, rows, *block)

        # Only `build` pads to whole blocks: a compressed dense graph may not fill its last.
        if len(self.owners) < _WORTH_BLOCKS or len(self.owners) % _BLOCK:
            sums = _add_strips(sums, rows, *edges)
        else:
            blocks_in_use = -(-(self.owners < len(rows)).sum() // _BLOCK)
            sums = jax.lax.fori_loop(0, blocks_in_use, add_block, sums)
        return sums[:, : len(scores)].T

    def scaled(self, factors: Float[Array, " m"]) -> "StripGraph":
        weights = self.weights * factors[self.ends] * factors.at[self.owners].get(mode="clip")
        return self._replace(weights=weights, degree=factors * self.spread(factors[None])[0])


def build(
    points: Points,
    valid: Bool[Array, " m"],
    neighbours: Array | int,
    decay: float,
    one_sided: float | None = None,
) -> StripGraph:
    """Runs on the host, so it can't be called under `jit`."""
    size, k = len(points), min(int(neighbours), int(valid.sum()) - 1)
    edges = scipy_csr.edges(np.asarray(points, np.float32), np.asarray(valid), k, decay, one_sided)
    counts = np.diff(edges.indptr)
    strip_counts = -(-counts // STRIP)
    first_places = (np.cumsum(strip_counts) - strip_counts) * STRIP
    places = np.arange(edges.nnz) + np.repeat(first_places - edges.indptr[:-1], counts)
    # Room for the most strips there could be, so that the shape depends on the size alone.
    room = size * (2 * k + STRIP - 1) // STRIP
    if room >= _WORTH_BLOCKS:
        room += -room % _BLOCK
    ends, weights = np.zeros(room * STRIP, np.int32), np.zeros(room * STRIP, np.float32)
    ends[places], weights[places] = edges.indices, edges.data
    owners = np.repeat(np.arange(size + 1), [*strip_counts, room - strip_counts.sum()])
    arrays = ends.reshape(-1, STRIP).T, weights.reshape(-1, STRIP).T, owners, edges.sum(1), valid
    return StripGraph(*map(jnp.asarray, arrays))
