"""This module estimates each label's chance of failing a check, from how others have fared."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

_RECENT = 200  # only so many outcomes count, since earlier ones were about a different model
_LEAST_DOUBT = 1e-3
_SLOPE_DEVIATION, _SHIFT_DEVIATION = 0.25, 1.5
_PRIOR_ANSWERS = 40  # a judge is believed to be careful as firmly as if so many answers showed it
_PRIOR_SECOND_LOOKS = 20


class Source(enum.IntEnum):
    """A label's source says how much it has been looked at."""

    MODEL = 0
    EXAMPLE = 1  # it came with the images, and nobody has looked at it in the review
    SEEN_ONCE = 2
    SETTLED = 3  # by a second look, or by a blind answer


# The usual slope and shift from the log-odds of the model's doubt to those of an error. A model
# that has learned from the hardest images is too unsure of the easy ones, and most examples that
# it doubts are right.
_USUAL_FITS = {Source.MODEL: (1.6, 0.0), Source.EXAMPLE: (1.3, -3.5)}


class Outcome(NamedTuple):
    """An outcome records what a person made of one label."""

    source: int
    doubt: float  # the model's chance that the label was wrong
    was_wrong: bool
    was_unclear: bool = False  # the answer was "can't tell"
    was_blind: bool = False


class Risks(NamedTuple):
    """Risks split each label's chance of failing by whether a look at it would remove that."""

    correctable: np.ndarray
    slip: float  # the chance that a blind answer differs from a label that is right
    unclear: np.ndarray  # the chance of "can't tell"

    @property
    def lasting(self) -> np.ndarray:
        """Return the chances that no labelling would remove."""
        return self.slip + self.unclear


def _fitted(doubts: np.ndarray, outcomes: Sequence[Outcome], usual: np.ndarray) -> np.ndarray:
    """Return the model's doubts, corrected by a logistic regression on the outcomes."""

    def design(values: np.ndarray) -> np.ndarray:
        return np.c_[logit(values.clip(_LEAST_DOUBT, 1 - _LEAST_DOUBT)), np.ones(len(values))]

    rows = design(np.array([outcome.doubt for outcome in outcomes]))
    were_wrong = np.array([outcome.was_wrong for outcome in outcomes], float)
    precision, fit = np.diag([_SLOPE_DEVIATION**-2, _SHIFT_DEVIATION**-2]), usual
    for _ in range(8):  # Newton's steps, kept short so that none overshoots
        chances = expit(rows @ fit)
        gradient = rows.T @ (were_wrong - chances) - precision @ (fit - usual)
        step = np.linalg.solve((rows.T * chances * (1 - chances)) @ rows + precision, gradient)
        fit = fit + step / max(abs(step).max(), 1)
        if abs(step).max() < 0.05:
            break
    return expit(design(doubts) @ fit)


def _rate(events: Sequence[bool], prior_count: int, prior_rate: float = 0.0) -> float:
    """Return the share of true events, after adding `prior_count` events at `prior_rate`."""
    return (sum(events) + prior_count * prior_rate) / (len(events) + prior_count)


def self_disagreements(outcomes: Sequence[Outcome]) -> list[bool]:
    """Return, for each blind answer on a label of the judge's own, whether the two differed."""
    return [
        outcome.was_wrong
        for outcome in outcomes
        if outcome.was_blind and outcome.source >= Source.SEEN_ONCE
    ]


def estimate(sources: np.ndarray, doubts: np.ndarray, outcomes: Sequence[Outcome]) -> Risks:
    """Return each label's risks, from its source, the model's doubt, and the outcomes so far."""
    correctable = np.zeros(len(sources))
    for source, usual in _USUAL_FITS.items():
        if (rows := sources == source).any():
            recent = [
                outcome
                for outcome in outcomes
                if outcome.source == source and not outcome.was_unclear
            ][-_RECENT:]
            correctable[rows] = _fitted(doubts[rows], recent, np.array(usual))

    # A blind answer that contradicts the judge's own label shows an oversight or a slip. Second
    # looks tell them apart, since they find only the oversights.
    seen_once = [outcome for outcome in outcomes if outcome.source == Source.SEEN_ONCE]
    contradicted = _rate(self_disagreements(seen_once), _PRIOR_ANSWERS)
    second_looks = [outcome.was_wrong for outcome in seen_once if not outcome.was_blind]
    overlooked = _rate(second_looks, _PRIOR_SECOND_LOOKS, contradicted)
    correctable[sources == Source.SEEN_ONCE] = overlooked
    settled = [outcome for outcome in outcomes if outcome.source == Source.SETTLED]
    slip = _rate(self_disagreements(settled), _PRIOR_ANSWERS, max(contradicted - overlooked, 0))

    first_sights = [
        outcome.was_unclear
        for outcome in outcomes
        if outcome.was_blind and outcome.source < Source.SEEN_ONCE
    ]
    unclear = np.where(sources < Source.SEEN_ONCE, _rate(first_sights, _PRIOR_ANSWERS), 0.0)
    return Risks(correctable, slip, unclear)
