"""The k-NN graph as an m × m array: the fastest form for episodes, and for accelerators."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ptn_jax.graph.points import Points, Scores, log_edge_weight, squared_distances

_BISECTIONS = 32  # float32 has no more to give


class DenseGraph(NamedTuple):
    weights: Float[Array, "m m"]
    degree: Float[Array, " m"]
    valid: Bool[Array, " m"]

    def spread(self, scores: Scores) -> Scores:
        """The product with W."""
        return scores @ self.weights

    def scaled(self, factors: Float[Array, " m"]) -> "DenseGraph":
        """Each edge times the factors of its two ends."""
        weights = self.weights * (factors * factors[:, None])
        return DenseGraph(weights, weights.sum(0), self.valid)


def _radius(distances: Float[Array, "m m"], k: Array) -> Float[Array, " m"]:
    """Each column's k-th smallest value, by bisection: counting vectorises, `top_k` doesn't."""

    def halve(state: tuple) -> tuple:
        step, low, high, inside = state
        middle = (low + high) / 2
        count = (distances <= middle).sum(0, dtype=jnp.float32)
        enough = count >= k
        low, high = jnp.where(enough, low, middle), jnp.where(enough, middle, high)
        return step + 1, low, high, jnp.where(enough, count, inside)

    def unsettled(state: tuple) -> Array:
        return (state[0] < _BISECTIONS) & (state[3] > k).any()

    finite = jnp.isfinite(distances)
    high = jnp.where(finite, distances, 0).max(0)
    start = 0, jnp.zeros_like(high), high, finite.sum(0, dtype=jnp.float32)
    _, _, high, _ = jax.lax.while_loop(unsettled, halve, start)
    return jnp.where(distances <= high, distances, 0).max(0)


@jax.jit
def build(
    points: Points, valid: Bool[Array, " m"], neighbours: Array | int, decay: float
) -> DenseGraph:
    """Points tied for the k-th place all count, so that row order plays no part."""
    linkable = valid[:, None] & valid & ~jnp.eye(len(points), dtype=bool)
    distances = jnp.where(linkable, squared_distances(points, points), jnp.inf)
    radius = _radius(distances, jnp.minimum(neighbours, valid.sum() - 1))

    def directed(radius: Array) -> Array:
        return jnp.where(distances <= radius, jnp.exp(log_edge_weight(distances, radius, decay)), 0)

    # The distances are symmetric, so this is (W + Wᵀ) / 2 without a transpose.
    weights = (directed(radius) + directed(radius[:, None])) / 2
    return DenseGraph(weights, weights.sum(0), valid)
