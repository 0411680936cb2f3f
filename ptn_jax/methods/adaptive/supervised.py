"""Step 9, for piles with many labels: classifiers weighed by their held-out errors alone.

Smoothing is what lets a few labels go far. It also hides an image that is unlike its neighbours
behind them, surely and wrongly labelled, so a ridge on unsmoothed coordinates joins in.
"""

import numpy as np

from ptn_jax.graph.arrays import by_points, plus_diagonal, softmax
from ptn_jax.graph.points import Points, Scores
from ptn_jax.methods.adaptive.evidence import Mixture
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.inference import Analysis
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.adaptive.ridge import kernel_ridge
from ptn_jax.methods.prices import sinkhorn_prices

_FIRST_TOTAL_WEIGHT = 8.0
_LOG_WEIGHT_RANGE = -5.0, 2.5
_STEPS, _SINKHORN_STEPS = 8, 15


def share(examples: Examples, recipe: Recipe) -> float:
    """Of the probabilities. It grows from nothing with the examples of an average class."""
    beyond = max(float(examples.shots) - recipe.few_shots, 0)
    return recipe.supervised_share * beyond / (beyond + 1)


def _weights(held_out: np.ndarray, targets: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Those that make the held-out examples likeliest, held loosely to one another.

    By Fisher scoring of their logarithms, in short steps.
    """
    count = len(held_out)
    precision = (np.eye(count) - 1 / count) / recipe.weight_deviation**2
    logarithms = np.full(count, np.log(_FIRST_TOTAL_WEIGHT / count))
    for _ in range(_STEPS):
        terms = np.exp(logarithms).astype(np.float32)[:, None, None] * held_out
        found = softmax(terms.sum(0))
        leads = terms - (terms * found).sum(1, keepdims=True)
        gradient = np.tensordot(leads, targets, 2) - precision @ logarithms
        curvature = np.tensordot(leads * found, leads, ((1, 2), (1, 2))) + precision
        step = np.linalg.solve(plus_diagonal(curvature, 1e-3), gradient)
        logarithms = (logarithms + step / max(abs(step).max(), 1)).clip(*_LOG_WEIGHT_RANGE)
    return np.exp(logarithms).astype(np.float32)


def revised(analysis: Analysis, wide: Points, examples: Examples, recipe: Recipe) -> Analysis:
    unsmoothed = kernel_ridge(wide, examples, recipe._replace(ridge_penalty=recipe.wide_penalty))
    ridges, mean = [*analysis.ridges, unsmoothed], examples.targets.mean(1, keepdims=True)
    held_out = np.stack([own.size * own.held_out + mean for own in ridges])
    weights = _weights(held_out, np.asarray(examples.targets), recipe)
    sizes = np.array([own.size for own in ridges])
    logits = Mixture(weights * sizes, weights.sum() * mean).logits(own.scores for own in ridges)
    if examples.prior is not None:
        logits = logits + sinkhorn_prices(logits, examples.prior, examples.is_free, _SINKHORN_STEPS)
    part = share(examples, recipe)

    def mixed(probabilities: Scores, logits: Scores) -> Scores:
        return (1 - part) * probabilities + part * softmax(logits)

    return analysis._replace(
        probabilities=examples.clamp(by_points(mixed, analysis.probabilities, logits)),
        held_out=mixed(analysis.held_out, np.tensordot(weights, held_out, 1)),
    )
