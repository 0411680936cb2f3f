"""This module scores a pile by its class names, which the encoder embeds as it does images."""

from typing import NamedTuple

import numpy as np

from ptn_jax.graph.knn import Graph, neighbour_mean
from ptn_jax.numerics.arrays import repeat, softmax
from ptn_jax.numerics.points import TINY, Scores

_DOUBT_FOR_FULL_CORRECTION = 0.5
_SMOOTHING, _SMOOTHING_STEPS = 0.9, 10
# Over a pile, a name's logit varies by 1 or more if it means something, and else by 0.2 to 0.7.
_TELLING_SPREAD, _MEANINGLESS_SPREAD = 1.0, 0.75
_SLOPE_STEPS = 12
_CHANCE_SLOPE = 0.3  # shuffled names reach up to about this by luck


class Reading(NamedTuple):
    """A reading is the names' opinion of each point, before any example is heard."""

    logits: Scores  # of unit spread
    accuracy: float  # a rough estimate, from how well the names agree with the graph
    is_meaningless: bool


def _spread(logits: Scores) -> float:
    """Return the deviation of the logits, once each point's mean and each name's are removed."""
    centred = logits - logits.mean(0)
    return float((centred - centred.mean(1, keepdims=True)).std())


def _agreement_with_neighbours(logits: Scores, graph: Graph) -> float:
    """Return how often neighbours have the same best name, beyond chance: Cohen's κ."""
    choices = (logits.argmax(0) == np.arange(len(logits))[:, None]).astype(np.float32)
    chance = (choices.mean(1) ** 2).sum()
    agreement = (neighbour_mean(graph, choices) * choices).sum(0).mean()
    return float(max(agreement - chance, 0) / (1 - chance + TINY))


def read(raw_logits: Scores, graph: Graph) -> Reading:
    """Return the encoder's logits, corrected as far as it is unsure of them.

    Each name has a bias and a scale of its own. Removing those assumes that the classes are about
    equally common, so a model that is sure of its choices is left alone. Smoothing over the graph
    then lets each image's neighbours outvote it.
    """
    doubt = 1 - softmax(raw_logits).max(0).mean()
    correction = min(doubt / _DOUBT_FOR_FULL_CORRECTION, 1)
    logits = raw_logits - raw_logits.mean(0)
    scales = logits.std(1, keepdims=True) + TINY
    start = (logits - correction * logits.mean(1, keepdims=True)) / scales**correction
    share, spread = _SMOOTHING * correction**0.5, _spread(logits)

    def step(smoothed: Scores) -> Scores:
        return (1 - share) * start + share * neighbour_mean(graph, smoothed)

    smoothed = repeat(_SMOOTHING_STEPS, step, start)
    return Reading(
        logits=smoothed / (_spread(smoothed) + TINY),
        accuracy=_agreement_with_neighbours(start, graph) * min(spread / _TELLING_SPREAD, 1),
        is_meaningless=spread < _MEANINGLESS_SPREAD,
    )


def weight(logits: Scores, probabilities: Scores) -> float:
    """Return the factor that the names' logits deserve beside these probabilities from examples.

    It is the slope at which the names best predict those probabilities, by Newton's method, and is
    shrunk where luck could explain it.
    """
    centred, slope = logits - logits.mean(1, keepdims=True), 0.0
    for _ in range(_SLOPE_STEPS):
        chances = softmax(slope * centred)
        expected = (chances * centred).sum(0)
        gradient = ((probabilities * centred).sum(0) - expected).mean()
        curvature = ((chances * centred**2).sum(0) - expected**2).mean()
        slope = max(slope + float(np.clip(gradient / (curvature + 1e-6), -1, 1)), 0)
    return slope**2 / (slope + _CHANCE_SLOPE)
