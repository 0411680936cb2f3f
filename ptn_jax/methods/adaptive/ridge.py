"""Kernel ridge regression, with its scores of held-out examples."""

from typing import NamedTuple

from jaxtyping import Float

from ptn_jax.graph.arrays import Array, in_blocks, inverse_cholesky, namespace, plus_diagonal
from ptn_jax.graph.points import Points, Scores, mean
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.recipe import Recipe

_KERNEL_VALUES_AT_ONCE = 2**20  # so that they stay in the cache


class ClassifierScores(NamedTuple):
    scores: Scores  # of unit size
    held_out: Float[Array, "classes n"]  # each example's scores, had it not been labelled
    size: Float[Array, ""]  # that the scores had


def kernel_ridge(points: Points, examples: Examples, recipe: Recipe) -> ClassifierScores:
    """α = Y (K + ρI)⁻¹. Leaving example i out takes αᵢ / ((K + ρI)⁻¹)ᵢᵢ from its target."""
    xp, known, is_real = namespace(points), points[examples.rows], examples.targets.sum(0)
    scaled = recipe.kernel_slope * known.T

    def kernel(rows: Points) -> Array:
        return xp.exp(rows @ scaled - recipe.kernel_slope)

    targets = (examples.targets - mean(examples.targets.T, is_real)[:, None]) * is_real
    gram = kernel(known) * is_real * is_real[:, None]
    root = inverse_cholesky(plus_diagonal(gram, recipe.ridge_penalty))
    weights = (targets @ root.T) @ root
    block = max(_KERNEL_VALUES_AT_ONCE // len(known), 1)
    scores = in_blocks(lambda rows: kernel(rows) @ weights.T, points, block).T
    held_out = targets - weights / (root**2).sum(0)
    size = examples.size_of(scores - scores.mean(0)).clip(1e-3)
    return ClassifierScores(scores / size, held_out / size, size)
