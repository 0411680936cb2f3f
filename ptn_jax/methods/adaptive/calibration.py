"""How many of a task's labels are right, and the temperature at which the confidence says so."""

import math
from typing import NamedTuple

from jaxtyping import Float

from ptn_jax.graph.arrays import Array, namespace, repeat, softmax
from ptn_jax.graph.points import TINY, Points, Scores

_BISECTIONS = 12
_LOG_TEMPERATURE_RANGE = 3.0


class Signs(NamedTuple):
    """Of how well a task went. The shares are given as log-odds."""

    constant: Array = 0
    confidence: Array = 0  # the mean, under the fitted mixture
    agreement: Array = 0  # the share of the labels that the classifiers and views each give
    reach: Array = 0  # the logarithm of the size of the ridge's scores
    balance: Array = 0  # the entropy of the labels, over its greatest
    explained: Array = 0  # the share of the points' variance that the labels explain
    explained_smoothed: Array = 0  # the same once smoothed, which leaves the clusters' variance
    dimensions: Array = 0  # the logarithm of the smoothed points' effective rank, per class


# Logistic regressions of the accuracy on the signs. `python -m benchmarks.calibration` fits them.
WITHOUT_HELD_OUT = Signs(
    constant=-1.81, agreement=0.14, explained=-1.03, explained_smoothed=1.96, dimensions=0.75
)
WITH_HELD_OUT = Signs(constant=1.89, confidence=0.57, agreement=0.31, reach=1.91, balance=-1.57)


def _log_odds(share: Array) -> Array:
    share = share.clip(0.005, 0.995)
    return namespace(share).log(share / (1 - share))


def agreement(first: Scores, second: Scores, weights: Float[Array, " m"]) -> Float[Array, ""]:
    return (first.argmax(0) == second.argmax(0)).astype(weights.dtype) @ weights


def signs(
    logits: Scores,
    opinions: list[Scores],
    reach: Array,
    points: Points,
    smoothed: Points,
    weights: Float[Array, " m"],
) -> Signs:
    """From some of the points, with weights that sum to 1."""
    xp, classes = namespace(logits), len(logits)
    members = (logits.argmax(0) == xp.arange(classes)[:, None]) * weights
    shares = members.sum(1).clip(TINY)

    def explained(points: Points) -> Array:
        return _log_odds((((members @ points) ** 2).sum(1) / shares).sum())

    scatter = (smoothed.T * weights) @ smoothed
    rank = scatter.trace() ** 2 / ((scatter**2).sum() + TINY)
    return Signs(
        constant=1,
        confidence=_log_odds(softmax(logits).max(0) @ weights),
        agreement=_log_odds(
            sum(agreement(own, logits, weights) for own in opinions) / len(opinions)
        ),
        reach=xp.log(reach * classes**0.5),
        balance=-(shares @ xp.log(shares)) / math.log(classes),
        explained=explained(points),
        explained_smoothed=explained(smoothed),
        dimensions=xp.log(rank.clip(1) / classes),
    )


def expected_accuracy(found: Signs, held_out_share: Array) -> Float[Array, ""]:
    """`held_out_share` is that of the classes which have an example to spare."""
    without, with_ = (
        sum(weight * sign for weight, sign in zip(weights, found, strict=True))
        for weights in (WITHOUT_HELD_OUT, WITH_HELD_OUT)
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
