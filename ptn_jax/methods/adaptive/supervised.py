"""Step 9, which only piles take, weighs the ridges by their held-out errors alone.

Smoothing is what lets a few labels go far. But it also gives an image that is unlike its neighbours
their label, with confidence, so a ridge on unsmoothed coordinates joins in. A person chooses the
examples, so their class shares are never taken for the pile's.
"""

import numpy as np

from ptn_jax.methods.adaptive.evidence import Mixture
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.inference import Analysis
from ptn_jax.methods.adaptive.recipe import PILE_SINKHORN_STEPS, Recipe
from ptn_jax.methods.adaptive.ridge import kernel_ridge
from ptn_jax.methods.prices import sinkhorn_prices
from ptn_jax.numerics.arrays import by_points, plus_diagonal, softmax
from ptn_jax.numerics.points import Points, Scores, mean

_FIRST_TOTAL_WEIGHT = 8.0
_LOG_WEIGHT_RANGE = -5.0, 2.5
_STEPS = 8
_EVEN_SHOTS = 3.0  # with so many examples a class, equal shares weigh as much as the estimated


def weight_in_probabilities(examples: Examples, recipe: Recipe) -> float:
    """Return step 9's share of the probabilities, which grows with the examples of a class."""
    beyond = max(float(examples.shots) - recipe.few_shots, 0)
    return recipe.supervised_share * beyond / (beyond + recipe.shots_to_half_share)


def _fitted(held_out: np.ndarray, examples: Examples, recipe: Recipe) -> Mixture:
    """Return the weights and biases that make the held-out examples likeliest.

    They are found by Fisher scoring, in short steps. The weights are held loosely to one another.
    """
    count, targets, importance = len(held_out), examples.targets, examples.importance
    if recipe.balance:  # a class's only example has nothing to be recognised by
        importance = importance * (examples.counts @ targets > 1)
    precision = np.eye(count + examples.classes) / recipe.supervised_bias_deviation**2
    precision[:count, :count] = (np.eye(count) - 1 / count) / recipe.weight_deviation**2
    fit = np.r_[np.full(count, np.log(_FIRST_TOTAL_WEIGHT / count)), np.zeros(examples.classes)]

    def mixture() -> Mixture:
        return Mixture(np.exp(fit[:count]).astype(np.float32), fit[count:, None].astype(np.float32))

    for _ in range(_STEPS):
        terms = mixture().weights[:, None, None] * held_out
        chances = softmax(terms.sum(0) + mixture().bias)
        leads, weighted = terms - (terms * chances).sum(1, keepdims=True), chances * importance
        gradient = np.r_[
            np.tensordot(leads, targets * importance, 2), (targets - chances) @ importance
        ]
        mixed = (leads * weighted).sum(2)
        curvature = np.block(
            [
                [np.tensordot(leads * weighted, leads, ((1, 2), (1, 2))), mixed],
                [mixed.T, np.diag(weighted.sum(1)) - weighted @ chances.T],
            ]
        )
        step = np.linalg.solve(
            plus_diagonal(curvature + precision, 1e-3), gradient - precision @ fit
        )
        fit += step / max(abs(step).max(), 1)
        fit[:count] = fit[:count].clip(*_LOG_WEIGHT_RANGE)
    return mixture()


def _shares_fitted_for(examples: Examples) -> np.ndarray:
    """Return the class shares among the examples, weighted as the ridges weigh them."""
    return np.asarray(mean(examples.targets.T, examples.importance))[:, None]


def _shift_to_the_pile(logits: Scores, examples: Examples, recipe: Recipe) -> np.ndarray:
    """Return the bias that turns the examples' class shares into the other points', by EM."""
    rows, weights = examples.sample
    fitted_for = _shares_fitted_for(examples)
    bias = np.zeros_like(fitted_for)
    for _ in range(recipe.share_rounds):
        shares = softmax(logits[:, rows] + bias) @ weights + _EVEN_SHOTS / len(examples.rows)
        bias = np.log(shares[:, None] / fitted_for)
    return bias


def revised(analysis: Analysis, wide: Points, examples: Examples, recipe: Recipe) -> Analysis:
    """Return the analysis, mixed with ridges that are weighed by their held-out errors alone."""
    wide_recipe = recipe._replace(ridge_penalty=recipe.wide_penalty)
    ridges = [*analysis.ridges, kernel_ridge(wide, examples._replace(balance=0), wide_recipe)]
    held_out = np.stack([ridge.size * ridge.held_out + ridge.offset for ridge in ridges])
    mixture = _fitted(held_out, examples, recipe)
    logits = mixture.logits(ridge.size * ridge.scores + ridge.offset for ridge in ridges)
    if examples.prior is None:
        logits += _shift_to_the_pile(logits, examples, recipe)
    else:
        logits += sinkhorn_prices(logits, examples.prior, examples.is_free, PILE_SINKHORN_STEPS)
    part = weight_in_probabilities(examples, recipe)

    def mixed(probabilities: Scores, logits: Scores) -> Scores:
        return (1 - part) * probabilities + part * softmax(logits)

    probabilities = examples.clamp(by_points(mixed, analysis.probabilities, logits))
    # An example that had no label would be one of the whole pile, whose class shares these are.
    shift = np.log(probabilities.mean(1, keepdims=True) / _shares_fitted_for(examples))
    return analysis._replace(
        probabilities=probabilities,
        held_out=mixed(analysis.held_out, mixture.logits(held_out) + shift),
    )
