"""A claim says what a check proves of the labels that are delivered now.

The sample bounds how many frozen labels would disagree with the judge. A delivered label has the
benefit of that bound only if it is still the frozen one. So no correction ever raises a claim: a
judge who guesses could otherwise "correct" any labels to 100%.
"""

from typing import NamedTuple

import numpy as np

from ptn_jax.certify.bounds import Sample, most_wrong
from ptn_jax.certify.check import BlindCheck, Verdict

LEAST_CONTROLS = 10


class Controls(NamedTuple):
    """Controls are the blind answers on labels outside the commonest class.

    A guess agrees with a label at most as often as the commonest class occurs. So guessing can't
    inflate a claim above that share, and a claim at or below it stands only if the controls pass.
    """

    answered: int
    agreeing: int
    lacking: int  # answers that are still to be given
    are_needed: bool

    @property
    def passed(self) -> bool:
        """Return whether enough have been answered, and most of them agree."""
        return not self.lacking and 2 * self.agreeing > self.answered


class Claim(NamedTuple):
    """A claim is a lower bound on the files whose label agrees with the judge."""

    right: int  # it is 0 until the controls that it needs have passed
    sample: Sample  # the start of the order that gives the bound
    controls: Controls


def _ends_worth_trying(failures: np.ndarray) -> np.ndarray:
    """Return the lengths of the sample at which its share of failures was lower than ever after.

    A confidence sequence holds at all lengths at once, so the best of them may be used.
    """
    ends = np.append(np.flatnonzero(failures), len(failures))
    rates = np.arange(len(ends)) / np.maximum(ends, 1)
    return ends[rates <= np.minimum.accumulate(rates[::-1])[::-1]]


def _controls(check: BlindCheck, unchanged: np.ndarray, right: int) -> Controls:
    """Return the state of the controls, for a claim that `right` files are right."""
    commonest, _ = check.commonest_class()
    verdicts = np.where(check.labels == commonest, Verdict.PASSED_OVER, check.verdicts)
    agreeing = int((verdicts == Verdict.AGREES).sum())
    answered = agreeing + int((verdicts == Verdict.DISAGREES).sum())
    can_be_asked = int(((verdicts == Verdict.UNASKED) & (unchanged > 0)).sum())
    lacking = min(max(LEAST_CONTROLS - answered, 0), can_be_asked)
    return Controls(answered, agreeing, lacking, are_needed=right <= check.reach_of_guessing())


def claim_of(check: BlindCheck, unchanged: np.ndarray) -> Claim:
    """Return the claim, given how many of each image's files still have the frozen label."""
    verdicts, drawn = check.verdicts, check.drawn
    failures = check.is_failure[drawn]
    confirmed = int(unchanged[verdicts == Verdict.AGREES].sum())
    is_unknown = (verdicts == Verdict.UNASKED) | (verdicts == Verdict.SPOILT)
    unknown = int(unchanged[is_unknown].sum())
    disagreeing = int(check.files[verdicts == Verdict.DISAGREES].sum())

    def bound_at(end: int) -> tuple[int, Sample]:
        sample = Sample(len(check.order), end, int(failures[:end].sum()))
        spoilt = drawn[:end][verdicts[drawn[:end]] == Verdict.SPOILT]
        # The failures that are already known take their part of the bound. The rest may be hidden.
        hidden = max(most_wrong(sample, check.error_rate) - disagreeing - len(spoilt), 0)
        undrawn = unknown - int((unchanged[spoilt] > 0).sum())
        return confirmed + max(undrawn - hidden, 0), sample

    right, sample = max(map(bound_at, _ends_worth_trying(failures).tolist()))
    controls = _controls(check, unchanged, right)
    return Claim(0 if controls.are_needed and not controls.passed else right, sample, controls)
