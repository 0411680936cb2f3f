"""What a check shows of a file of labels: a claim on its accuracy, and each class's share.

A check freezes labels and puts them in a random order. The unbroken run of verdicts from the start
of that order is a random sample, which bounds the wrong ones among them. A wrong one that has been
corrected, whether it was drawn or sought out, then comes off that bound.
"""

from typing import NamedTuple

import numpy as np

from ptn_jax.labeling.model.bounds import Sample, most_wrong

UNKNOWN, WRONG = -10, -11  # in place of a true class: not judged; and anything but its label


class Frozen(NamedTuple):
    """A check. An image stands in the order once for each of its files."""

    rows: np.ndarray  # −1 for an image that has gone
    classes: np.ndarray
    error_rate: float

    def by_row(self, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        """These values of the order in their rows, and the others where it has none."""
        found = others.copy()
        found[self.rows[self.rows >= 0]] = values[self.rows >= 0]
        return found


NO_CHECK = Frozen(np.zeros(0, int), np.zeros(0, int), error_rate=1.0)


class Audit:
    """`truth` is each row's class as a judge gave it, `WRONG` or `UNKNOWN`; `files` its copies."""

    def __init__(
        self, frozen: Frozen, truth: np.ndarray, labels: np.ndarray, files: np.ndarray
    ) -> None:
        self.frozen, self.truth, self.labels, self.files = frozen, truth, labels, files
        self._drawn = np.where(frozen.rows >= 0, truth[frozen.rows], WRONG)
        judged = int(np.append(self._drawn == UNKNOWN, True).argmax())
        wrong = int((self._drawn != frozen.classes)[:judged].sum())
        self.sample = Sample(len(frozen.rows), judged, wrong)
        self._frozen_classes = frozen.by_row(frozen.classes, np.full(len(truth), UNKNOWN))
        frozen_files = np.bincount(frozen.rows[frozen.rows >= 0], minlength=len(truth))
        self._frozen_files = np.minimum(frozen_files, files)
        is_under_test = (truth == UNKNOWN) & (labels == self._frozen_classes)
        # Each row's files that the sample speaks for, and those that nothing does.
        self.covered = self._frozen_files * is_under_test
        self.unproven = files * (truth != labels) - self.covered
        self.found_wrong = self._found(truth != self._frozen_classes)

    def _found(self, is_error: np.ndarray) -> int:
        return int(self._frozen_files[is_error & (self.truth != UNKNOWN)].sum())

    @property
    def most_hidden(self) -> int:
        """Wrong files among those covered."""
        hidden = most_wrong(self.sample, self.frozen.error_rate) - self.found_wrong
        return int(np.clip(hidden, 0, self.covered.sum()))

    @property
    def most_wrong_files(self) -> int:
        return self.most_hidden + int(self.unproven.sum())

    @property
    def accuracy(self) -> float:
        """The least share of right files that is plausible."""
        return 1 - self.most_wrong_files / int(self.files.sum())

    def class_interval(self, label: int) -> tuple[int, int]:
        """The least and the most files that are truly of a class. Each class's holds on its own."""
        start, rate = slice(self.sample.judged), self.frozen.error_rate / 2
        drawn, frozen = self._drawn[start], self.frozen.classes[start]

        def hidden(in_sample: np.ndarray, is_error: np.ndarray) -> int:
            most = most_wrong(self.sample._replace(wrong=int(in_sample.sum())), rate)
            return max(most - self._found(is_error), 0)

        was, is_truly, has = (
            self._frozen_classes == label,
            self.truth == label,
            self.labels == label,
        )
        too_many = hidden((frozen == label) & (drawn != label), was & ~is_truly)
        missed = hidden((frozen != label) & np.isin(drawn, (label, WRONG)), ~was & is_truly)
        too_many = min(too_many, self.covered[has].sum()) + self.unproven[has].sum()
        missed = min(missed, self.covered[~has].sum()) + self.unproven[~has].sum()
        count = self.files[has].sum()
        return int(count - too_many), int(count + missed)
