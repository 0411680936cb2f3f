"""Step 8 estimates the accuracy, and finds the temperature at which confidence matches it."""

from typing import Any, NamedTuple

from jaxtyping import Float

from ptn_jax.methods.adaptive.centres import Refined
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.adaptive.ridge import ClassifierScores
from ptn_jax.numerics.arrays import Array, namespace, repeat, softmax
from ptn_jax.numerics.points import TINY, Points, Scores

_BISECTIONS = 12
_LOG_TEMPERATURE_RANGE = 3.0


class Indicators(NamedTuple):
    """These are the signs of how well a task went. Shares are given as log-odds."""

    constant: Array | float = 0
    confidence: Array | float = 0  # the mean probability of the best class
    agreement: Array | float = 0  # the mean share of the labels that each classifier gives alone
    score_size: Array | float = 0  # the logarithm of the size of the ridge's scores
    balance: Array | float = 0  # the entropy of the labels, over the greatest possible
    explained: Array | float = 0  # the share of the points' variance that the labels explain
    explained_smoothed: Array | float = 0  # the same for the smoothed points
    dimensions: Array | float = 0  # the logarithm of their effective rank, per class


def _log_odds(share: Any) -> Array:
    share = share.clip(0.005, 0.995)
    return namespace(share).log(share / (1 - share))


def agreement(first: Scores, second: Scores, weights: Float[Array, " m"]) -> Float[Array, ""]:
    """Return the weighted share of the points to which two sets of scores give the same class."""
    return (first.argmax(0) == second.argmax(0)).astype(weights.dtype) @ weights


def indicators(
    logits: Scores,
    ridges: list[ClassifierScores],
    refined: Refined,
    geometry: Geometry,
    examples: Examples,
) -> Indicators:
    """Return the signs from which `expected_accuracy` is estimated. They need no true label."""
    rows, weights = examples.sample
    logits, smoothed = logits[:, rows], geometry.smoothed[rows]
    classifiers = [*(ridge.scores for ridge in ridges), refined.poisson, refined.logits]
    xp, ways = namespace(logits), examples.ways.clip(2)
    members = (logits.argmax(0) == xp.arange(len(logits))[:, None]) * weights
    shares = members.sum(1).clip(TINY)

    def explained(points: Points) -> Array:
        return _log_odds((((members @ points) ** 2).sum(1) / shares).sum())

    scatter = (smoothed.T * weights) @ smoothed
    rank = scatter.trace() ** 2 / ((scatter**2).sum() + TINY)
    agreed = sum(agreement(scores[:, rows], logits, weights) for scores in classifiers)
    return Indicators(
        constant=1,
        confidence=_log_odds(softmax(logits).max(0) @ weights),
        agreement=_log_odds(agreed / len(classifiers)),
        score_size=xp.log(xp.stack([ridge.size for ridge in ridges]).max() * ways**0.5),
        balance=-(shares @ xp.log(shares)) / xp.log(ways),
        explained=explained(geometry.points[rows]),
        explained_smoothed=explained(smoothed),
        dimensions=xp.log(rank.clip(1) / ways),
    )


def expected_accuracy(signs: Indicators, held_out_share: Array, recipe: Recipe) -> Float[Array, ""]:
    """Return the share of the labels that are likely right, by logistic regression on the signs.

    There are two regressions, for classes of one example and of more. `held_out_share` is the share
    of the classes that have more, and mixes the two.
    """
    without_held_out, with_held_out = (
        sum(weight * sign for weight, sign in zip(weights, signs, strict=True))
        for weights in (recipe.without_held_out, recipe.with_held_out)
    )
    log_odds = without_held_out + held_out_share * (with_held_out - without_held_out)
    return (1 + namespace(log_odds).tanh(log_odds / 2)) / 2


class TemperatureSearch(NamedTuple):
    """This holds the current guess of the temperature, and the size of the next step."""

    log_temperature: Array
    step: Array


def temperature(logits: Scores, weights: Float[Array, " m"], accuracy: Array) -> Float[Array, ""]:
    """Return the temperature at which the mean confidence is `accuracy`. The weights sum to 1."""
    xp = namespace(logits)

    def halve(state: TemperatureSearch) -> TemperatureSearch:
        confidence = softmax(logits / xp.exp(state.log_temperature)).max(0) @ weights
        direction = xp.sign(confidence - accuracy).astype(logits.dtype)
        return TemperatureSearch(state.log_temperature + direction * state.step, state.step / 2)

    first = TemperatureSearch(*xp.asarray([0, _LOG_TEMPERATURE_RANGE / 2], logits.dtype))
    return xp.exp(repeat(_BISECTIONS, halve, first).log_temperature)
