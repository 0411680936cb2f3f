"""`ptn_jax.PoissonClassifier` offers `adaptive` as a scikit-learn estimator."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import (
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from ptn_jax.data.arrays import as_labels, as_numbers, is_minus_one, is_missing, is_unlabeled
from ptn_jax.errors import InputError
from ptn_jax.labeling.model import predictor
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods import priors
from ptn_jax.numerics import copies

_NARROW = 16  # rows of fewer values are taken for coordinates


def _labels(y: Any) -> np.ndarray:
    """Return y as one row of labels, with their types unchanged.

    scikit-learn's own check would refuse missing values, or turn numbers into text.
    """
    if y is None:
        raise InputError("PoissonClassifier requires y to be passed, but the target y is None.")
    y = as_labels(y)
    return y if y.ndim == 1 else column_or_1d(y, warn=True)


def _of_one_type(labels: np.ndarray) -> np.ndarray:
    """Return an array of objects as numbers if none is a string, and any other as it is."""
    is_numeric = labels.dtype == object and not any(isinstance(x, str) for x in labels)
    return np.array(labels.tolist()) if is_numeric else labels


class PoissonClassifier(ClassifierMixin, BaseEstimator):
    """This estimator classifies features, helped by rows whose label is −1 or missing.

    Only where −1 stands beside a single other label is it a class, as in labels of ±1.

    Rows are compared by direction, as embeddings should be. Rows of fewer than 16 values are
    taken for coordinates, and compared by position. X may also be points × views × width, as
    `ptn embed` writes under `views`.

    Args:
        prior: the class shares among the unlabeled rows, as `classify` takes them. With None they
            are estimated.

    Attributes:
        classes_: the sorted classes.
        transduction_: the label of each row given to `fit`.
        label_distributions_: their probabilities, rows × classes.
    """

    def __init__(self, prior: Any = None) -> None:
        self.prior = prior

    def _directions(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows in a form that can be compared by direction."""
        if rows.ndim == 3 or rows.shape[1] >= _NARROW:
            return rows
        # An inverse stereographic projection turns positions into directions.
        flat = (rows - self._origin) / self._radius
        return np.hstack([2 * flat, 1 - (flat * flat).sum(1, keepdims=True)])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags

    def _rows(self, X: Any, reset: bool) -> np.ndarray:
        """Return X as a checked array of floats. `reset` records its width, as `fit` must."""
        is_bfloat16 = "bfloat16" in str(getattr(X, "dtype", "")) or getattr(X, "dtype", 0) == "V2"
        if hasattr(X, "toarray") or is_bfloat16:
            X = as_numbers("X", X)
        is_views = getattr(X, "ndim", 2) == 3
        kinds = [np.float32, np.float64, np.float16] if is_views else [np.float32, np.float64]
        return validate_data(self, X, reset=reset, dtype=kinds, allow_nd=is_views)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Label the unlabeled rows of X, keep what is needed to label new rows, and return self."""
        given, rows = _labels(y), self._rows(X, reset=True)
        check_consistent_length(rows, given)
        is_example = ~is_unlabeled(given)
        if is_minus_one(given[is_example]).any():
            warnings.warn(
                "y has just -1 and one other label, so -1 is taken for a class.", stacklevel=2
            )
        examples = _of_one_type(given[is_example])
        check_classification_targets(examples)
        self.classes_, numbers = np.unique(examples, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError(
                f"y has labels of {len(self.classes_)} class(es) besides -1, but one class is not "
                "enough. Label rows of two or more."
            )
        labels = np.full(len(rows), -1)
        labels[is_example] = numbers
        if rows.ndim == 2:
            self._origin = rows.mean(0)
            self._radius = np.sqrt(rows.var(0).sum()) or 1.0
            rows = self._directions(rows)[:, None]
        # Unlabeled copies are solved once. With a prior all are kept, since each counts in it.
        firsts = copies.first_copies(rows)
        stands_alone = is_example | (self.prior is not None)
        kept, places = np.unique(
            np.where(stands_alone, np.arange(len(rows)), firsts), return_inverse=True
        )
        solver = Solver([rows if len(kept) == len(rows) else rows[kept]], len(self.classes_))
        shares = priors.shares(self.prior, self.classes_.tolist(), "prior")
        solution = solver.solve(labels[kept], shares)
        self.label_distributions_ = solution.hedged[places]
        self.transduction_ = self.classes_[self.label_distributions_.argmax(1)]
        hedged = solution._replace(probabilities=solution.hedged)
        self._extension = predictor.fit(solver, hedged)
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return rows × classes probabilities, each row's from its nearest rows in `fit`."""
        check_is_fitted(self)
        return self._extension.predict(self._directions(self._rows(X, reset=False)))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return each row's likeliest class."""
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the accuracy on the rows that have a label, or NaN if none has."""
        predicted, given = self.predict(X), _labels(y)
        check_consistent_length(predicted, given, sample_weight)
        is_scored = ~is_missing(given)
        if not is_minus_one(self.classes_).any():
            is_scored &= ~is_minus_one(given)
        if not is_scored.any():
            return float("nan")
        weights = None if sample_weight is None else np.asarray(sample_weight)[is_scored]
        truth = _of_one_type(given[is_scored])
        return float(accuracy_score(truth, predicted[is_scored], sample_weight=weights))
