"""`ptn_jax.AccuracyCheck`: the check of `ptn review`, on arrays."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptn_jax.data.arrays import as_labels, is_missing
from ptn_jax.errors import InputError
from ptn_jax.labeling.model.audit import UNKNOWN, WRONG, Audit, Frozen
from ptn_jax.labeling.model.bounds import error_rate_of


class AccuracyCheck:
    """A lower bound on the accuracy of some labels, from a person's verdicts on random rows.

    With 95% confidence the bound is never too high, however often it is read, whenever the judging
    stops, and over all restarts. It takes the verdicts as true: a page of your own should test its
    judge, as `ptn review` does.

    Args:
        labels: n integers or strings, one for each row of the file that will be delivered.
        seed: decides the random order. Leave it out, except to repeat a check.

    Raises:
        InputError: from any method, if its input can't be used. The message says why.
    """

    def __init__(self, labels: ArrayLike, seed: int | None = None) -> None:
        self._rng, self._checks = np.random.default_rng(seed), 0
        self._numbers: dict[Any, int] = {}
        self._truth = np.full(np.size(labels), UNKNOWN)
        self.restart(labels)

    def _numbered(self, labels: ArrayLike, count: int, name: str) -> np.ndarray:
        given = as_labels(labels)
        if given.shape != (count,):
            raise InputError(f"{name} must hold {count} labels, not the shape {given.shape}.")
        numbers, pairs = self._numbers, zip(given.tolist(), is_missing(given), strict=True)
        found = [WRONG if lacks else numbers.setdefault(own, len(numbers)) for own, lacks in pairs]
        return np.array(found, int)

    def restart(self, labels: ArrayLike) -> None:
        """Check new labels for the same rows, as of a better model. The classes judged are kept.

        Each restart has less of the 5% to spend, and so needs more verdicts for the same bound.
        """
        numbered = self._numbered(labels, len(self._truth), "labels")
        if not len(numbered) or (numbered == WRONG).any():
            raise InputError("labels must have one row or more, and none missing.")
        self._labels, self._checks = numbered, self._checks + 1
        self._truth[self._truth == WRONG] = UNKNOWN
        rows = self._rng.permutation(np.flatnonzero(self._truth == UNKNOWN))
        self._frozen = Frozen(rows, numbered[rows], error_rate_of(self._checks))

    def draw(self, count: int) -> np.ndarray:
        """The next rows to judge: the same again until they are. Fewer, when few are left."""
        if not isinstance(count, numbers.Integral) or count < 0:
            raise InputError(f"count must be a whole number, 0 or more, not {count!r}.")
        return self._frozen.rows[self._truth[self._frozen.rows] == UNKNOWN][:count]

    def judge(self, rows: ArrayLike, true_labels: ArrayLike) -> None:
        """Give rows their true classes; None is "wrong, or can't tell".

        Any rows may be judged. Correcting doubtful ones raises the bound as well.
        """
        places, size = np.asarray(rows), len(self._truth)
        is_whole = places.ndim == 1 and (places.dtype.kind in "iu" or not places.size)
        if not is_whole or ((places < 0) | (places >= size)).any():
            raise InputError(f"rows must be whole numbers from 0 to {size - 1}.")
        self._truth[places.astype(int)] = self._numbered(true_labels, len(places), "true_labels")

    @property
    def _audit(self) -> Audit:
        labels = np.where(self._truth >= 0, self._truth, self._labels)
        return Audit(self._frozen, self._truth, labels, np.ones(len(labels), int))

    @property
    def labels(self) -> np.ndarray:
        """The labels that the bound is about: those given, with the judge's corrections."""
        return as_labels(list(self._numbers))[self._audit.labels]

    @property
    def bound(self) -> float:
        """At least this share of `labels` is right."""
        return self._audit.accuracy

    @property
    def shares(self) -> dict[Any, tuple[float, float]]:
        """Each class's true share of the rows, as a 95% interval that holds on its own."""
        audit, size = self._audit, len(self._truth)
        counts = {label: audit.class_interval(number) for label, number in self._numbers.items()}
        return {label: (low / size, high / size) for label, (low, high) in counts.items()}
