"""This module forecasts how many images to label, and to answer blind, to prove a target."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ptn_jax.certify.bounds import Sample, log_evidence, tested_counts
from ptn_jax.certify.check import QUESTIONS_PER_CONTROL, BlindCheck, Verdict
from ptn_jax.certify.claim import claim_of
from ptn_jax.certify.risks import Risks

_SHARES_TO_LABEL = np.r_[0, np.geomspace(0.002, 1, 47)]
_SHARES_OF_THE_ALLOWED_ERRORS = np.linspace(0, 1, 21)
_LEARNING = 1.0  # the errors that nobody has looked at fall as this power of the number of labels
# The errors that are left may be so many times the estimate, with these chances.
_MISJUDGEMENTS, _THEIR_CHANCES = np.array([0.5, 1.0, 1.8]), np.array([0.25, 0.5, 0.25])
_COST_OF_A_FAILED_CHECK = 3  # as a multiple of the length of a check that finds no error
# Labelling must save this many images, since the last errors are harder to find than estimated.
_LEAST_SAVING = 20
_PRIOR_ERRORS = 3.0  # how many errors in a sample weigh as much as the model's own estimate
_MOST_PRIOR_ANSWERS = 150


class Work(NamedTuple):
    """Work counts the images to label, and then those to answer blind."""

    to_label: int
    to_answer: int


def draws_to_prove(
    sample: Sample, failure_rate: float, allowed: int, error_rate: float, due: ArrayLike = ()
) -> float:
    """Return the further draws that bound the failures by `allowed`, or ∞ if none would.

    `due` are the draws, counted from 0 and in order, that are already known to fail.
    """
    population, judged, wrong = sample
    if allowed < wrong:
        return math.inf
    if allowed >= population - judged + wrong:
        return 0
    draws = np.unique(np.r_[np.geomspace(1, population - judged, 48).round(), np.ravel(due)[:8]])
    failures = wrong + failure_rate * draws + np.searchsorted(due, draws)
    counts = tested_counts(population)
    evidence = log_evidence(counts[counts <= allowed + 1][-1], population, judged + draws, failures)
    is_certain = np.floor(failures) + population - judged - draws <= allowed
    is_enough = is_certain | ((evidence >= -math.log(error_rate)) & (failures <= allowed))
    return draws[is_enough][0] if is_enough.any() else math.inf


@functools.lru_cache(maxsize=256)
def _lengths_of_a_new_check(files: int, allowed: int, error_rate: float) -> np.ndarray:
    """Return the draws that a new check needs, for each share of the allowed errors."""
    rates = _SHARES_OF_THE_ALLOWED_ERRORS * allowed / files
    return np.array([draws_to_prove(Sample(files), rate, allowed, error_rate) for rate in rates])


def with_a_new_check(
    risks: Risks, files: np.ndarray, allowed: int, error_rate: float, labels: int
) -> Work | None:
    """Return the least work, if the riskiest labels are looked at and then all are checked.

    `files` counts each image's files, and `labels` how many labels the model has learned from. The
    result is None if more than `allowed` labels would fail, however many were looked at.
    """
    lasting = files @ risks.lasting
    if not files.any() or math.floor(lasting) > allowed:
        return None
    errors = np.sort(risks.correctable * files)[::-1]
    to_label = np.unique((_SHARES_TO_LABEL * np.count_nonzero(errors)).round().astype(int))
    corrected = np.r_[0, errors.cumsum()][to_label] / max(errors.sum(), 1e-9)
    left = errors.sum() * (1 - corrected).clip(0) * (1 + to_label / max(labels, 1)) ** -_LEARNING
    lengths = _lengths_of_a_new_check(int(files.sum()), allowed, error_rate).clip(max=files.sum())

    def answers(failures: np.ndarray) -> np.ndarray:
        draws = np.interp(failures / (allowed + 0.5), _SHARES_OF_THE_ALLOWED_ERRORS, lengths)
        return draws * np.count_nonzero(files) / files.sum()

    failures = left[:, None] * _MISJUDGEMENTS + lasting
    # A check that goes badly is given up, to seek the errors beyond half of those allowed.
    excess = (failures - max(allowed / 2, lasting)).clip(0)
    giving_up = _COST_OF_A_FAILED_CHECK * lengths[0] + excess * files.sum() / (errors.sum() + 1)
    going_on = np.where(failures > allowed + 0.5, np.inf, answers(failures))
    costs = to_label + np.minimum(going_on, giving_up + answers(failures - excess)) @ _THEIR_CHANCES
    best = costs.argmin() if costs.min() < costs[0] - _LEAST_SAVING else 0
    return Work(int(to_label[best]), math.ceil(answers(left[best] + lasting)))


def hidden_errors(check: BlindCheck, expected: float) -> float:
    """Return how many of the unasked files are likely to disagree with the judge.

    It starts from `expected`, the model's estimate, and moves to the sample's rate as answers come.
    """
    drawn = check.verdicts[check.drawn]
    disagreeing = (drawn == Verdict.DISAGREES).sum()
    answered = disagreeing + (drawn == Verdict.AGREES).sum()
    unasked = check.files[check.verdicts == Verdict.UNASKED].sum()
    # The model's rate is worth as many answers as hold a few errors, but never very many.
    rate = expected / max(unasked, 1)
    prior_answers = _PRIOR_ERRORS / max(rate, _PRIOR_ERRORS / _MOST_PRIOR_ANSWERS)
    return unasked * (disagreeing + prior_answers * rate) / (answered + prior_answers)


def with_this_check(
    check: BlindCheck, unchanged: np.ndarray, wanted: int, hidden: float = 0
) -> float:
    """Return the answers that would prove `wanted` files right, or ∞ if this check can't.

    `hidden` is how many of the unasked files will disagree, and `unchanged` is as for `claim_of`.
    """
    verdicts, files, drawn = check.verdicts, check.files, check.drawn
    is_disagreeing, controls = verdicts == Verdict.DISAGREES, claim_of(check, unchanged).controls
    could_agree = unchanged[~is_disagreeing & (verdicts != Verdict.PASSED_OVER)].sum()
    allowed = int(could_agree + files[is_disagreeing].sum() - wanted)
    sample = Sample(len(check.order), len(drawn), int(check.is_failure[drawn].sum()))
    undrawn = max(sample.population - sample.judged, 1)
    due = np.flatnonzero(check.is_failure[check.order[len(drawn) :]])
    draws = draws_to_prove(sample, hidden / undrawn, allowed, check.error_rate, due)
    questions = int(((verdicts == Verdict.UNASKED) & (unchanged > 0)).sum())
    if not questions or math.isinf(draws):
        return math.inf
    answers = float(draws * questions / undrawn)
    if wanted <= check.reach_of_guessing() and not controls.passed:
        if not controls.lacking:
            return math.inf
        answers = max(answers, min(QUESTIONS_PER_CONTROL * controls.lacking, questions))
    return max(math.ceil(answers), 1)
