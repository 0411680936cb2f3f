"""Step 9, for piles with many labels: classifiers weighed by their held-out errors alone.

Smoothing is what lets a few labels go far. It also hides an image that is unlike its neighbours
behind them, surely and wrongly labelled, so a ridge on unsmoothed coordinates joins in.
"""

import numpy as np
from scipy.optimize import minimize

from ptn_jax.graph.arrays import softmax
from ptn_jax.graph.points import Points
from ptn_jax.methods.adaptive.evidence import Mixture
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.inference import Analysis
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.adaptive.ridge import kernel_ridge
from ptn_jax.methods.task import sinkhorn_prices

_FIRST_TOTAL_WEIGHT = 8.0
_STEPS = 15


def share(examples: Examples, recipe: Recipe) -> float:
    """Of the probabilities. It grows from nothing with the examples of an average class."""
    beyond = max(float(examples.shots) - recipe.few_shots, 0)
    return recipe.supervised_share * beyond / (beyond + 1)


def _weights(held_out: np.ndarray, targets: np.ndarray, recipe: Recipe) -> np.ndarray:
    """Those that make the held-out examples likeliest, held loosely to one another."""
    first, precision = _FIRST_TOTAL_WEIGHT / len(held_out), recipe.weight_deviation**-2

    def loss(change: np.ndarray) -> tuple[float, np.ndarray]:
        weights, spread = (first * np.exp(change)).astype(np.float32), change - change.mean()
        found = softmax(np.tensordot(weights, held_out, 1))
        gradient = weights * np.tensordot(held_out, found - targets, 2) + precision * spread
        return precision * spread @ spread / 2 - np.log((found * targets).sum(0)).sum(), gradient

    start, bounds = np.zeros(len(held_out)), [(-6, 1.5)] * len(held_out)
    change = minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": _STEPS}).x
    return (first * np.exp(change)).astype(np.float32)


def revised(analysis: Analysis, wide: Points, examples: Examples, recipe: Recipe) -> Analysis:
    unsmoothed = kernel_ridge(wide, examples, recipe._replace(ridge_penalty=recipe.wide_penalty))
    ridges, mean = [*analysis.ridges, unsmoothed], examples.targets.mean(1, keepdims=True)
    held_out = np.stack([own.size * own.held_out + mean for own in ridges])
    weights = _weights(held_out, np.asarray(examples.targets), recipe)
    logits = Mixture(weights, 0 * mean).logits(own.size * own.scores + mean for own in ridges)
    if examples.prior is not None:
        logits = logits + sinkhorn_prices(logits, examples.prior, examples.is_free, _STEPS)
    part = share(examples, recipe)
    return analysis._replace(
        probabilities=examples.clamp((1 - part) * analysis.probabilities + part * softmax(logits)),
        held_out=(1 - part) * analysis.held_out
        + part * softmax(np.tensordot(weights, held_out, 1)),
    )
