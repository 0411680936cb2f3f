"""The k-NN graph as an m × m array: the fastest form for episodes, and for accelerators."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptn_jax.graph.weights import directed, strong, symmetric
from ptn_jax.numerics.points import Points, Scores, full_precision, squared_distances

MANY_POINTS = 400  # from here on the time goes to arithmetic, and not to starting operations

_BISECTIONS = 32  # float32 has no more to give
_BLOCKS, _SLABS = 4, 8
_WORTH_BLOCKS = 200  # values a point; with fewer, joining the blocks costs more than they save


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
    """Squared. Among many wide points, each pair of blocks is multiplied only once."""
    if len(points) < MANY_POINTS or points.shape[1] < _WORTH_BLOCKS:
        return squared_distances(points, points)
    blocks, numbers = jnp.array_split(points, _BLOCKS), range(_BLOCKS)
    upper = {(i, j): squared_distances(blocks[i], blocks[j]) for j in numbers for i in range(j + 1)}
    return jnp.block([[upper[i, j] if i <= j else upper[j, i].T for j in numbers] for i in numbers])


def _down_columns(
    combine: Any, of_rows: Callable[[Array], Array], distances: Float[Array, "m m"]
) -> Float[Array, " m"]:
    """Reduced by a ufunc. Among many points, XLA is thrice as fast on whole slabs."""
    if len(distances) < MANY_POINTS:
        return combine.reduce(of_rows(distances).astype(distances.dtype))
    height = len(distances) // _SLABS
    *slabs, rest = map(of_rows, jnp.split(distances, height * np.arange(1, _SLABS + 1)))
    found = combine.reduce(functools.reduce(combine, slabs).astype(distances.dtype))
    return combine(found, combine.reduce(rest.astype(distances.dtype))) if len(rest) else found


def _radius(distances: Float[Array, "m m"], k: Array, first: BisectionState) -> Float[Array, " m"]:
    """Each column's k-th smallest value, by bisection: counting vectorises, `top_k` doesn't.

    It is the last within `high`, or the first beyond. Taking either saves a quarter of the steps.
    """

    searched = jax.lax.stop_gradient(distances)  # the gradient is that of the value found

    def halve(state: BisectionState) -> BisectionState:
        middle = (state.low + state.high) / 2
        count = _down_columns(jnp.add, lambda rows: jnp.where(rows <= middle, 1, 0), searched)
        enough = count >= k - 1
        return BisectionState(
            step=state.step + 1,
            low=jnp.where(count >= k, state.low, middle),
            high=jnp.where(enough, middle, state.high),
            within_high=jnp.where(enough, count, state.within_high),
        )

    def should_continue(state: BisectionState) -> Bool[Array, ""]:
        return (state.step < _BISECTIONS) & (state.within_high.max() > k)

    last = jax.lax.while_loop(should_continue, halve, first)
    is_within = last.within_high >= k
    sign = jnp.where(is_within, 1, -1)

    def on_its_side(rows: Array) -> Array:
        return jnp.where((rows <= last.high) == is_within, sign * rows, -jnp.inf)

    found = sign * _down_columns(jnp.maximum, on_its_side, distances)
    return jnp.where(jnp.isfinite(found), found, 0)  # padding has no neighbour


def _widest(points: Points, valid: Bool[Array, " m"]) -> BisectionState:
    """No two points are further apart than the sum of their lengths."""
    lengths = jnp.linalg.norm(jax.lax.stop_gradient(points), axis=1) * valid
    return BisectionState(
        step=jnp.array(0),
        low=jnp.zeros_like(lengths),
        high=1.01 * (lengths + lengths.max()) ** 2,
        within_high=valid * (valid.sum(dtype=lengths.dtype) - 1),
    )


def distances_and_radii(
    points: Points, valid: Bool[Array, " m"], neighbours: Array | int
) -> tuple[Float[Array, "m m"], Float[Array, " m"]]:
    """Squared. Points tied for the k-th place all count, so that row order plays no part."""
    linkable = valid[:, None] & valid & ~jnp.eye(len(points), dtype=bool)
    distances = jnp.where(linkable, _distances(points), jnp.inf)
    k = jnp.minimum(neighbours, valid.sum() - 1)
    return distances, _radius(distances, k, _widest(points, valid))


def weights_of(
    distances: Float[Array, "m m"], radii: Float[Array, " m"], decay: float, one_sided: float | None
) -> Float[Array, "m m"]:
    # The distances are symmetric, so these are W and Wᵀ without a transpose.
    outgoing, incoming = (directed(distances, own, decay) for own in (radii[:, None], radii))
    return symmetric(
        outgoing, incoming, one_sided, lambda: strong(outgoing, 1) + strong(incoming, 0)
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
    weights = weights_of(*distances_and_radii(points, valid, neighbours), decay, one_sided)
    return DenseGraph(weights, weights.sum(0), valid)
