"""This module solves a pile from the names of its classes, and from any examples as well."""

from collections.abc import Sequence

import numpy as np

from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.methods.adaptive import confidence, names, thresholds
from ptn_jax.methods.adaptive.recipe import PILE_SINKHORN_STEPS
from ptn_jax.methods.prices import sinkhorn_prices
from ptn_jax.numerics.arrays import by_rows, softmax
from ptn_jax.numerics.points import TINY, normalise, sample_rows

_ROWS_AT_ONCE = 4096
_LEAST_USEFUL_WEIGHT = 0.1
_MOST_STAND_INS = 5


def _read(solver: Solver, texts: Sequence[np.ndarray | None]) -> names.Reading:
    """Return the names' reading, in which a class with no text is neither liked nor disliked."""
    features, has_text = solver.augmented[0][:, 0], [text is not None for text in texts]
    vectors = np.stack([text for text in texts if text is not None])

    def logits(rows: slice) -> np.ndarray:
        return normalise(features[rows].astype(np.float32)) @ vectors.T

    raw = by_rows(logits, len(features), _ROWS_AT_ONCE).T
    reading = names.read(raw, solver.geometries[0].graph)
    all_logits = np.zeros((len(texts), len(features)), np.float32)
    all_logits[has_text] = reading.logits
    return reading._replace(logits=all_logits)


def _calibrated(reading: names.Reading) -> np.ndarray:
    """Return the names' probabilities, whose mean confidence is the reading's own accuracy."""
    classes, points = reading.logits.shape
    sample = reading.logits[:, sample_rows(points, thresholds.SAMPLED_POINTS)]
    weights = np.full(sample.shape[1], 1 / sample.shape[1], np.float32)
    accuracy = np.array(np.clip(reading.accuracy, 1 / classes, 0.97), np.float32)
    return np.asarray(softmax(reading.logits / confidence.temperature(sample, weights, accuracy)))


def _with_stand_ins(labels: np.ndarray, logits: np.ndarray) -> np.ndarray:
    """Return the labels, with stand-in examples for each class that has only a name.

    A stand-in must fit the name better than any example does, since those are of other classes.
    """
    is_example, filled, choices = labels >= 0, labels.copy(), logits.argmax(0)
    if not is_example.any():
        return labels
    for label in np.setdiff1d(np.arange(len(logits)), labels):
        fit = logits[label]
        rows = np.flatnonzero((choices == label) & (fit > fit[is_example].max()))
        count = min(len(rows) // 2 + 1, _MOST_STAND_INS)
        filled[rows[np.argsort(-fit[rows])[:count]]] = label
    return filled


def solve(
    solver: Solver,
    labels: np.ndarray,
    prior: np.ndarray | None,
    texts: Sequence[np.ndarray | None],
) -> Solution:
    """Return the pile's solution. Each class has an example in `labels`, a text vector, or both."""
    if all(text is None for text in texts):
        return solver.solve(labels, prior)
    reading, is_example = _read(solver, texts), labels >= 0
    by_name, is_useless = _calibrated(reading), reading.is_meaningless
    filled = _with_stand_ins(labels, np.asarray(reading.logits))
    has_example, is_solved = (np.isin(np.arange(len(texts)), given) for given in (labels, filled))
    # A name that has not even a stand-in loses ground with each example that it would have claimed.
    refuted = np.bincount(by_name[:, is_example].argmax(0), minlength=len(texts))
    probabilities = by_name / (1 + refuted * ~is_solved)[:, None].astype(np.float32)
    solution = Solution(
        labels=labels,
        prior=prior,
        probabilities=by_name.T,
        none_of_these=np.zeros_like(by_name[0]),
        held_out=by_name.T[is_example],
        best_geometry=0,
        indicators=confidence.Indicators(),
    )
    if is_solved.sum() >= 2:
        among_those = np.where(filled >= 0, (is_solved.cumsum() - 1)[filled], -1)
        solution = solver.solve(among_those, prior if is_solved.all() else None)
        from_examples, logits = solution.probabilities.T.copy(), reading.logits[is_solved]
        rows = sample_rows(len(labels), thresholds.SAMPLED_POINTS)
        weight = names.weight(logits[:, rows], from_examples[:, rows])
        if has_example.all():  # stand-ins would agree with any names
            is_useless = weight < _LEAST_USEFUL_WEIGHT
        shots = (filled >= 0).sum() / is_solved.sum()
        from_examples[:, filled >= 0] = solution.held_out.T
        joined = softmax(np.log(from_examples + TINY) + weight / shots**0.5 * logits)
        probabilities[is_solved] = joined * probabilities[is_solved].sum(0)
        # A stand-in is only as sure as its name, so half of what it wins goes back to the names.
        probabilities[is_solved & ~has_example] /= 2
        probabilities += by_name * probabilities[is_solved & ~has_example].sum(0)
    probabilities /= probabilities.sum(0)
    if prior is not None:
        logits = np.log(probabilities + TINY)
        prices = sinkhorn_prices(logits, prior, ~is_example, PILE_SINKHORN_STEPS)
        probabilities = np.asarray(softmax(logits + prices))
    held_out = probabilities.T[is_example]
    probabilities[:, is_example] = labels[is_example] == np.arange(len(texts))[:, None]
    if not has_example.all():  # a point that fits no example may well fit a name
        solution = solution._replace(none_of_these=np.zeros_like(solution.none_of_these))
    return solution._replace(
        labels=labels,
        prior=prior,
        probabilities=np.ascontiguousarray(probabilities.T, np.float32),
        held_out=held_out,
        names_helped=not is_useless,
    )
