"""This form of the k-NN graph is an m × m array, the fastest for episodes and accelerators."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ptn_jax.graph.weights import directed, strong, symmetric
from ptn_jax.numerics.points import Points, Scores, full_precision, squared_distances

MANY_POINTS = 400  # from here on, arithmetic costs more than starting the operations

_BISECTIONS = 32  # more would not narrow a float32
_BLOCKS, _SLABS = 4, 8
_WORTH_BLOCKS = 200  # the least width at which blocks save more than joining them costs


class DenseGraph(NamedTuple):
    """This graph holds a weight for every pair of points, which is 0 where there is no edge."""

    weights: Float[Array, "m m"]
    degree: Float[Array, " m"]
    valid: Bool[Array, " m"]

    def spread(self, scores: Scores) -> Scores:
        """Return the product of the scores with W."""
        return scores @ self.weights

    def scaled(self, factors: Float[Array, " m"]) -> "DenseGraph":
        """Return the graph in which each edge is multiplied by the factors of both its ends."""
        weights = self.weights * (factors * factors[:, None])
        return DenseGraph(weights, weights.sum(0), self.valid)


class BisectionState(NamedTuple):
    """This holds the interval that is being narrowed around each point's radius."""

    step: Int[Array, ""]
    low: Float[Array, " m"]
    high: Float[Array, " m"]
    within_high: Float[Array, " m"]  # how many distances are at most `high`


def _distances(points: Points) -> Float[Array, "m m"]:
    """Return all squared distances. Among many wide points, symmetry saves some products."""
    if len(points) < MANY_POINTS or points.shape[1] < _WORTH_BLOCKS:
        return squared_distances(points, points)
    blocks, numbers = jnp.array_split(points, _BLOCKS), range(_BLOCKS)
    upper = {(i, j): squared_distances(blocks[i], blocks[j]) for j in numbers for i in range(j + 1)}
    return jnp.block([[upper[i, j] if i <= j else upper[j, i].T for j in numbers] for i in numbers])


def _down_columns(
    combine: Any, of_rows: Callable[[Array], Array], distances: Float[Array, "m m"]
) -> Float[Array, " m"]:
    """Reduce each column of `of_rows(distances)` with the ufunc `combine`.

    Among many points, slabs of rows are combined first, which XLA does three times as fast.
    """
    if len(distances) < MANY_POINTS:
        return combine.reduce(of_rows(distances).astype(distances.dtype))
    height = len(distances) // _SLABS
    *slabs, rest = map(of_rows, jnp.split(distances, height * np.arange(1, _SLABS + 1)))
    reduced = combine.reduce(functools.reduce(combine, slabs).astype(distances.dtype))
    return combine(reduced, combine.reduce(rest.astype(distances.dtype))) if len(rest) else reduced


def _radius(distances: Float[Array, "m m"], k: Array, first: BisectionState) -> Float[Array, " m"]:
    """Return each column's k-th smallest value, by bisection, since `top_k` doesn't vectorise.

    The search ends once that value is the last within `high` or the first beyond it. Accepting
    either saves a quarter of the steps.
    """

    searched = jax.lax.stop_gradient(distances)  # only the value that is chosen has a gradient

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

    radii = sign * _down_columns(jnp.maximum, on_its_side, distances)
    return jnp.where(jnp.isfinite(radii), radii, 0)  # padding has no neighbour


def _widest(points: Points, valid: Bool[Array, " m"]) -> BisectionState:
    """Return the first interval: no two points are further apart than the sum of their lengths."""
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
    """Return all squared distances, and each point's squared distance to its k-th neighbour.

    Points that tie for the k-th place all lie within the radius, so row order plays no part.
    """
    linkable = valid[:, None] & valid & ~jnp.eye(len(points), dtype=bool)
    distances = jnp.where(linkable, _distances(points), jnp.inf)
    k = jnp.minimum(neighbours, valid.sum() - 1)
    return distances, _radius(distances, k, _widest(points, valid))


def weights_of(
    distances: Float[Array, "m m"], radii: Float[Array, " m"], decay: float, one_sided: float | None
) -> Float[Array, "m m"]:
    """Return the symmetric m × m weights, from the squared distances and radii."""
    # The distances are symmetric, so these are W and Wᵀ without a transpose.
    outgoing, incoming = (directed(distances, radius, decay) for radius in (radii[:, None], radii))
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
    """Return the k-NN graph of the valid points. `weights.py` defines its weights."""
    weights = weights_of(*distances_and_radii(points, valid, neighbours), decay, one_sided)
    return DenseGraph(weights, weights.sum(0), valid)
