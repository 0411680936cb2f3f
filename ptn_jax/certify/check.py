"""A blind check holds frozen labels, a random order of their files, and the verdicts so far.

The unbroken run of verdicts from the start of the order is a random sample of the files.
"""

import enum
from typing import NamedTuple

import numpy as np

NO_CLASS = -10  # in place of an answer that was not given, or was "can't tell"

# About one question in this many is on a label outside the commonest class, however rare those are.
QUESTIONS_PER_CONTROL = 7
_LUCKY_DEVIATIONS = 2


class Verdict(enum.IntEnum):
    """A verdict says what an image adds to the sample. Once given, it never changes."""

    UNASKED = 0
    AGREES = 1
    DISAGREES = 2  # the answer was another class, or "can't tell"
    # Its label was seen first, or it was withdrawn after it was shown. It is drawn as a failure.
    SPOILT = 3
    # It was removed or relabelled before anyone knew of its turn. It can no longer be a hidden
    # error, so it is drawn as no failure, and the claim never counts it as right.
    PASSED_OVER = 4


class BlindCheck(NamedTuple):
    """A check has one entry for each distinct image, except in `order`."""

    order: np.ndarray  # the image at each place; one with copies has a place for each file
    labels: np.ndarray  # as they were frozen
    verdicts: np.ndarray
    answers: np.ndarray  # the classes that the judge gave, or `NO_CLASS`
    error_rate: float

    @property
    def files(self) -> np.ndarray:
        """Return how many files each image stood for when the labels were frozen."""
        return np.bincount(self.order, minlength=len(self.labels))

    @property
    def drawn(self) -> np.ndarray:
        """Return the images of the sample, which ends at the first place that has no verdict."""
        is_unasked = self.verdicts[self.order] == Verdict.UNASKED
        return self.order[: np.append(is_unasked, values=True).argmax()]

    @property
    def is_failure(self) -> np.ndarray:
        """Return whether each image counts against the labels when it is drawn."""
        return (self.verdicts == Verdict.DISAGREES) | (self.verdicts == Verdict.SPOILT)

    @property
    def is_answered(self) -> np.ndarray:
        """Return whether each image has a blind answer."""
        return (self.verdicts == Verdict.AGREES) | (self.verdicts == Verdict.DISAGREES)

    def commonest_class(self) -> tuple[int, int]:
        """Return the label that most of the files under test have, and how many have it."""
        lowest = self.labels.min()
        files = self.files * (self.verdicts != Verdict.PASSED_OVER)
        sizes = np.bincount(self.labels - lowest, files)
        return int(sizes.argmax() + lowest), int(sizes.max())

    def reach_of_guessing(self) -> float:
        """Return how many files could agree with guesses: the commonest class, and some by luck."""
        _, size = self.commonest_class()
        return size + _LUCKY_DEVIATIONS * (size * (1 - size / len(self.order))) ** 0.5

    def questions(self) -> np.ndarray:
        """Return the images that have no verdict, in the order in which to ask about them.

        That is the random order, except where one class holds nearly all the labels. The other
        images are then brought forward as controls, at turns that are as random as their places.
        They enter the sample only when it reaches those places.
        """
        _, turns = np.unique(self.order, return_index=True)
        commonest, size = self.commonest_class()
        pace = min(QUESTIONS_PER_CONTROL * (1 - size / len(self.order)), 1)
        images = np.argsort(np.where(self.labels == commonest, turns, pace * turns), kind="stable")
        return images[self.verdicts[images] == Verdict.UNASKED]
