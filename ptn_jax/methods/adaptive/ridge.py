"""Step 3 fits a kernel ridge regression, and scores each example as if it were held out."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ptn_jax.methods.adaptive import thresholds
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.arrays import Array, by_rows, in_blocks, inverse_cholesky, namespace
from ptn_jax.numerics.points import Points, Scores, mean, sample_rows
from ptn_jax.numerics.threads import slices

_KERNEL_VALUES_AT_ONCE = 2**20  # so that they stay in the cache
_ANCHORS, _PROBES = 1280, 256
_EXAMPLES_AT_ONCE = 2048
_JITTER = 1e-4  # anchors may be copies of one another


class ClassifierScores(NamedTuple):
    """This holds one ridge's scores, with what is needed to undo their scaling."""

    scores: Scores  # centred, and divided by `size`
    held_out: Float[Array, "classes n"]  # each example's scores, had it not been labelled
    size: Float[Array, ""]  # the scores' root mean square before that division
    offset: Float[Array, "classes 1"]  # the mean target, which was subtracted


def _exact(
    points: Points, rows: Array, targets: Array, importance: Array, recipe: Recipe
) -> tuple[Scores, Array]:
    """Return all scores and the held-out ones, from α = Y (K + ρ / w)⁻¹.

    Leaving example i out takes αᵢ / ((K + ρ / w)⁻¹)ᵢᵢ from its target. Padding has w = 0.
    """
    xp, known, is_real = namespace(points), points[rows], importance > 0
    scaled = recipe.kernel_slope * known.T

    def kernel(batch: Points) -> Array:
        return xp.exp(batch @ scaled - recipe.kernel_slope)

    penalties = xp.diag(recipe.ridge_penalty / xp.where(is_real, importance, 1))
    root = inverse_cholesky(kernel(known) * is_real * is_real[:, None] + penalties)
    weights = (targets @ root.T) @ root
    block = max(_KERNEL_VALUES_AT_ONCE // len(known), 1)
    scores = in_blocks(lambda batch: kernel(batch) @ weights.T, points, block).T
    return scores, targets - weights / (root**2).sum(0)


def _through_anchors(
    points: Points, rows: np.ndarray, targets: np.ndarray, importance: np.ndarray, recipe: Recipe
) -> tuple[Scores, Array]:
    """Return nearly what `_exact` does, at a cost that is linear in the examples.

    The kernel is a constant, a linear part and a small remainder. The first two are kept exactly,
    and the remainder only at some of the examples, the anchors (Nyström's method).
    """
    slope, anchors = recipe.kernel_slope, points[rows[sample_rows(len(rows), _ANCHORS)]]

    def features(batch: Points) -> np.ndarray:
        products = batch @ (slope * anchors.T)
        remainder = np.exp(products) - 1 - products
        return np.hstack([np.ones_like(batch[:, :1]), math.sqrt(slope) * batch, remainder])

    at_anchors = features(anchors)
    penalty = np.eye(at_anchors.shape[1])
    remainders = slice(-len(anchors), None)
    penalty[remainders, remainders] *= _JITTER
    penalty[remainders, remainders] += at_anchors[:, remainders]
    # What the anchors miss of the kernel acts as noise on each example, as the penalty does.
    probes = features(points[rows[:: len(rows) // _PROBES + 1]])[:, remainders]
    explained = ((probes @ inverse_cholesky(penalty[remainders, remainders]).T) ** 2).sum(1).mean()
    missed = max(math.exp(slope) - 1 - slope - explained, 0) / math.exp(slope)
    importance = importance / (1 + importance * missed / recipe.ridge_penalty)
    normal_matrix, moments = recipe.ridge_penalty * math.exp(slope) * penalty, 0.0
    for block in slices(len(rows), _EXAMPLES_AT_ONCE):
        scales = np.sqrt(importance[block], dtype=float)
        weighted = features(points[rows[block]]) * scales[:, None]
        normal_matrix += weighted.T @ weighted
        moments += (targets[:, block] * scales) @ weighted
    root = inverse_cholesky(normal_matrix)
    weights, root = ((moments @ root.T) @ root).astype(np.float32), root.astype(np.float32)

    def leverage(block: slice) -> np.ndarray:
        return importance[block] * ((features(points[rows[block]]) @ root.T) ** 2).sum(1)

    size = _KERNEL_VALUES_AT_ONCE // len(root)
    scores = in_blocks(lambda batch: features(batch) @ weights.T, points, size).T
    leverages = by_rows(leverage, len(rows), size).clip(max=0.999)
    return scores, targets - (targets - scores[:, rows]) / (1 - leverages)


def kernel_ridge(points: Points, examples: Examples, recipe: Recipe) -> ClassifierScores:
    """Return the scores of a ridge in which the examples of a large class each count for less."""
    importance = examples.importance
    offset = mean(examples.targets.T, importance)[:, None]
    targets = (examples.targets - offset) * (importance > 0)
    is_large = namespace(points) is np and len(importance) > thresholds.MOST_EXACT_EXAMPLES
    solve = _through_anchors if is_large else _exact
    scores, held_out = solve(points, examples.rows, targets, importance, recipe)  # type: ignore[arg-type]
    size = examples.size_of(examples.centred(scores)).clip(1e-3)
    return ClassifierScores(scores / size, held_out / size, size, offset)
