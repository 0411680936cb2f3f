"""How many of a task's labels are right, and the temperature at which the confidence says so."""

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
    """Of how well a task went. The shares are given as log-odds."""

    constant: Array | float = 0
    confidence: Array | float = 0  # the mean, under the fitted mixture
    agreement: Array | float = 0  # the share of the labels that the classifiers and views each give
    score_size: Array | float = 0  # the logarithm of the size of the ridge's scores
    balance: Array | float = 0  # the entropy of the labels, over its greatest
    explained: Array | float = 0  # the share of the points' variance that the labels explain
    explained_smoothed: Array | float = 0  # the same of the smoothed points
    dimensions: Array | float = 0  # the logarithm of their effective rank, per class


def _log_odds(share: Any) -> Array:
    share = share.clip(0.005, 0.995)
    return namespace(share).log(share / (1 - share))


def agreement(first: Scores, second: Scores, weights: Float[Array, " m"]) -> Float[Array, ""]:
    return (first.argmax(0) == second.argmax(0)).astype(weights.dtype) @ weights


def indicators(
    logits: Scores,
    ridges: list[ClassifierScores],
    refined: Refined,
    geometry: Geometry,
    examples: Examples,
) -> Indicators:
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
    agreed = sum(agreement(own[:, rows], logits, weights) for own in classifiers)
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


def expected_accuracy(found: Indicators, held_out_share: Array, recipe: Recipe) -> Float[Array, ""]:
    """`held_out_share` is that of the classes which have an example to spare."""
    without, with_ = (
        sum(weight * own for weight, own in zip(weights, found, strict=True))
        for weights in (recipe.without_held_out, recipe.with_held_out)
    )
    odds = without + held_out_share * (with_ - without)
    return (1 + namespace(odds).tanh(odds / 2)) / 2


class BisectionState(NamedTuple):
    log_temperature: Array
    step: Array


def temperature(logits: Scores, weights: Float[Array, " m"], accuracy: Array) -> Float[Array, ""]:
    """At which the confidence, averaged under weights that sum to 1, is the accuracy."""
    xp = namespace(logits)

    def halve(state: BisectionState) -> BisectionState:
        confidence = softmax(logits / xp.exp(state.log_temperature)).max(0) @ weights
        direction = xp.sign(confidence - accuracy).astype(logits.dtype)
        return BisectionState(state.log_temperature + direction * state.step, state.step / 2)

    first = BisectionState(*xp.asarray([0, _LOG_TEMPERATURE_RANGE / 2], logits.dtype))
    return xp.exp(repeat(_BISECTIONS, halve, first).log_temperature)
