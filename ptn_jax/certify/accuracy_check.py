"""`ptn_jax.AccuracyCheck` offers the blind check of `ptn review` on arrays."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptn_jax.certify.bounds import error_rate_of
from ptn_jax.certify.check import NO_CLASS, BlindCheck, Verdict
from ptn_jax.certify.claim import claim_of
from ptn_jax.certify.shares import class_interval
from ptn_jax.data.arrays import as_labels, is_missing
from ptn_jax.errors import InputError


class AccuracyCheck:
    """A check bounds from below the share of labels that agree with a person's blind answers.

    With 95% confidence the bound is never too high, however often it is read, whenever the judging
    stops, and over all restarts. Ask for each row's class without showing its label, and give no
    feedback before the answer is final. A judge who guesses or slips can then only lower the bound.

    Args:
        labels: n integers or strings, one for each row of the file that will be delivered.
        seed: decides the random order. Leave it out, except to repeat a check.

    Raises:
        InputError: from any method, if its input can't be used. The message says why.
    """

    def __init__(self, labels: ArrayLike, seed: int | None = None) -> None:
        self._rng = np.random.default_rng(seed)
        self._checks: list[BlindCheck] = []
        self._numbers: dict[Any, int] = {}
        self._judged = np.full(np.size(labels), NO_CLASS)  # each row's latest class from the judge
        self.restart(labels)

    def _numbered(self, labels: ArrayLike, count: int, name: str) -> np.ndarray:
        """Return a number for each label, and `NO_CLASS` for a missing one."""
        given = as_labels(labels)
        if given.shape != (count,):
            raise InputError(f"{name} must hold {count} labels, not the shape {given.shape}.")
        numbered = [
            NO_CLASS if is_lacking else self._numbers.setdefault(label, len(self._numbers))
            for label, is_lacking in zip(given.tolist(), is_missing(given), strict=True)
        ]
        return np.array(numbered, int)

    def _corrected(self, labels: np.ndarray) -> np.ndarray:
        """Return the labels, with the judge's class wherever one was given."""
        return np.where(self._judged == NO_CLASS, labels, self._judged)

    def restart(self, labels: ArrayLike) -> None:
        """Check new labels for the same rows, as of a better model. The classes judged are kept.

        Any row may be drawn again. Each restart has less of the 5% to spend, and so needs more
        answers for the same bound.
        """
        size = len(self._judged)
        numbered = self._numbered(labels, size, "labels")
        if not size or (numbered == NO_CLASS).any():
            raise InputError("labels must have one row or more, and none missing.")
        check = BlindCheck(
            order=self._rng.permutation(size),
            labels=self._corrected(numbered),
            verdicts=np.full(size, Verdict.UNASKED),
            answers=np.full(size, NO_CLASS),
            error_rate=error_rate_of(len(self._checks) + 1),
        )
        self._checks.append(check)

    def draw(self, count: int) -> np.ndarray:
        """Return the next `count` rows to judge, or all that are left.

        The same rows come back until they have been judged.
        """
        if not isinstance(count, numbers.Integral) or count < 0:
            raise InputError(f"count must be a whole number, 0 or more, not {count!r}.")
        return self._checks[-1].questions()[:count]

    def judge(self, rows: ArrayLike, true_labels: ArrayLike) -> None:
        """Give rows the classes that the judge answered; None is "wrong, or can't tell".

        Any rows may be judged, and only a row's first answer in a check counts. An answer that
        disagrees becomes the row's label, and earns nothing until a `restart`.
        """
        places, size = np.asarray(rows), len(self._judged)
        is_whole = places.ndim == 1 and (places.dtype.kind in "iu" or not places.size)
        if not is_whole or ((places < 0) | (places >= size)).any():
            raise InputError(f"rows must be whole numbers from 0 to {size - 1}.")
        answers, check = self._numbered(true_labels, len(places), "true_labels"), self._checks[-1]
        for row, answer in zip(places.tolist(), answers.tolist(), strict=True):
            if check.verdicts[row] == Verdict.UNASKED:
                agrees = answer == check.labels[row]
                check.verdicts[row] = Verdict.AGREES if agrees else Verdict.DISAGREES
                check.answers[row] = answer
            self._judged[row] = answer

    @property
    def labels(self) -> np.ndarray:
        """Return the labels that the bound is about: those given, with the judge's corrections."""
        return as_labels(list(self._numbers))[self._corrected(self._checks[-1].labels)]

    def _best(self) -> tuple[int, BlindCheck]:
        """Return the most rows that any check so far proves right, and that check."""
        labels = self._corrected(self._checks[-1].labels)
        claims = [
            (claim_of(check, (check.labels == labels).astype(int)).right, check)
            for check in reversed(self._checks)
        ]
        return max(claims, key=lambda pair: pair[0])

    @property
    def bound(self) -> float:
        """Return the least share of `labels` that agrees with the judge.

        It is 0 while pressing one key could have earned it: until most of ten answers outside the
        commonest class agree, or the bound is above that class's share.
        """
        return self._best()[0] / len(self._judged)

    @property
    def shares(self) -> dict[Any, tuple[float, float]]:
        """Return each class's true share of the rows, as a 95% interval that holds on its own."""
        check, size = self._best()[1], len(self._judged)
        intervals = {
            label: class_interval(check, check.files, size, number)
            for label, number in self._numbers.items()
        }
        return {label: (low / size, high / size) for label, (low, high) in intervals.items()}
