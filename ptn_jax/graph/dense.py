"""The k-NN graph as an m × m array: the fastest form for episodes, and for accelerators."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptn_jax.graph.points import Points, Scores, full_precision, squared_distances
from ptn_jax.graph.weights import directed, strong, symmetric

MANY_POINTS = 400  # from here on the time goes to arithmetic, and not to starting operations

_BISECTIONS = 32  # float32 has no more to give
_BLOCKS, _SLABS = 4, 8


class DenseGraph(NamedTuple):
    weights: Float[Array, "m m"]
    degree: Float[Array, " m"]
    valid: Bool[Array, " m"]

    def spread(self, scores: Scores) -> Scores:
        return scores @ self.weights

    def scaled(self, factors: Float[Array, " m"]) -> "DenseGraph":
        weights = self.weights * (factors * factors[:, None])
        return DenseGraph(weights, weights.sum(0), self.valid)


class BisectionState(NamedTuple):
    step: Int[Array, ""]
    low: Float[Array, " m"]
    high: Float[Array, " m"]
    within_high: Float[Array, " m"]  # how many distances are at most `high`


def _distances(points: Points) -> Float[Array, "m m"]:
    """Squared. Among many points, each pair of blocks is multiplied only once."""
    if len(points) < MANY_POINTS:
        return squared_distances(points, points)
    blocks, numbers = jnp.array_split(points, _BLOCKS), range(_BLOCKS)
    upper = {(i, j): squared_distances(blocks[i], blocks[j]) for j in numbers for i in range(j + 1)}
    return jnp.block([[upper[i, j] if i <= j else upper[j, i].T for j in numbers] for i in numbers])


def _count_within(distances: Float[Array, "m m"], radius: Float[Array, " m"]) -> Array:
    """In each column. Among many points, XLA is thrice as fast if it first adds whole slabs."""
    if len(distances) < MANY_POINTS:
        return (distances <= radius).sum(0, dtype=jnp.float32)
    height = len(distances) // _SLABS
    *slabs, rest = jnp.split(distances, height * np.arange(1, _SLABS + 1))
    counts = sum(jnp.where(slab <= radius, 1, 0) for slab in slabs)
    return jnp.sum(counts, 0, jnp.float32) + (rest <= radius).sum(0, dtype=jnp.float32)


def _radius(distances: Float[Array, "m m"], k: Array, first: BisectionState) -> Float[Array, " m"]:
    """Each column's k-th smallest value, by bisection: counting vectorises, `top_k` doesn't."""

    def halve(state: BisectionState) -> BisectionState:
        middle = (state.low + state.high) / 2
        count = _count_within(distances, middle)
        enough = count >= k
        return BisectionState(
            step=state.step + 1,
            low=jnp.where(enough, state.low, middle),
            high=jnp.where(enough, middle, state.high),
            within_high=jnp.where(enough, count, state.within_high),
        )

    def should_continue(state: BisectionState) -> Bool[Array, ""]:
        return (state.step < _BISECTIONS) & (state.within_high.max() > k)

    high = jax.lax.while_loop(should_continue, halve, first).high
    return jnp.where(distances <= high, distances, 0).max(0)


def _widest(points: Points, valid: Bool[Array, " m"]) -> BisectionState:
    """No two points are further apart than the sum of their lengths."""
    lengths = jnp.linalg.norm(points, axis=1) * valid
    return BisectionState(
        step=jnp.array(0),
        low=jnp.zeros_like(lengths),
        high=1.01 * (lengths + lengths.max()) ** 2,
        within_high=valid * (valid.sum(dtype=jnp.float32) - 1),
    )


@jax.jit
@full_precision
def build(
    points: Points,
    valid: Bool[Array, " m"],
    neighbours: Array | int,
    decay: float,
    one_sided: float | None = None,
) -> DenseGraph:
    """Points tied for the k-th place all count, so that row order plays no part."""
    linkable = valid[:, None] & valid & ~jnp.eye(len(points), dtype=bool)
    distances = jnp.where(linkable, _distances(points), jnp.inf)
    radius = _radius(distances, jnp.minimum(neighbours, valid.sum() - 1), _widest(points, valid))

    # The distances are symmetric, so these are W and Wᵀ without a transpose.
    outgoing, incoming = (directed(distances, own, decay) for own in (radius[:, None], radius))
    weights = symmetric(
        outgoing, incoming, one_sided, lambda: strong(outgoing, 1) + strong(incoming, 0)
    )
    return DenseGraph(weights, weights.sum(0), valid)
