"""`ptn_jax.PoissonClassifier`: `adaptive` as a scikit-learn estimator."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ptn_jax.errors import InputError
from ptn_jax.labeling import extension
from ptn_jax.labeling.transduction import transduce
from ptn_jax.methods import priors

_NARROW = 16


class PoissonClassifier(ClassifierMixin, BaseEstimator):
    """Semi-supervised classification of features. A label of −1 means unlabeled.

    Only where −1 stands beside a single other label is it a class, as in labels of ±1.

    Rows are compared by direction, as embeddings should be. Rows of fewer than 16 values are
    taken for coordinates, and compared by position.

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
        if rows.shape[1] >= _NARROW:
            return rows
        # Inverse stereographic projection, which makes positions directions.
        flat = (rows - self._origin) / self._radius
        return np.hstack([2 * flat, 1 - (flat * flat).sum(1, keepdims=True)])

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        rows, given = validate_data(self, X, y, dtype=[np.float32, np.float64])
        is_example = given != ("-1" if given.dtype.kind == "U" else -1)
        if not is_example.all() and len(np.unique(given[is_example])) == 1:
            warnings.warn(
                "y has just -1 and one other label, so -1 is taken for a class.", stacklevel=2
            )
            is_example[:] = True
        check_classification_targets(given[is_example])
        self.classes_, numbers = np.unique(given[is_example], return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError(
                f"y has labels of {len(self.classes_)} class(es) besides -1, but one class is not "
                "enough. Label rows of two or more."
            )
        labels = np.full(len(rows), -1)
        labels[is_example] = numbers
        self._origin = rows.mean(0)
        self._radius = np.sqrt(rows.var(0).sum()) or 1.0
        rows = self._directions(rows)
        prior = priors.shares(self.prior, self.classes_.tolist(), "prior")
        self.label_distributions_ = transduce(rows, labels, prior).probabilities
        self.transduction_ = self.classes_[self.label_distributions_.argmax(1)]
        self._extension = extension.fit(rows, self.label_distributions_, is_example)
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        rows = validate_data(self, X, reset=False, dtype=[np.float32, np.float64])
        return self._extension.predict(self._directions(rows))

    def predict(self, X: ArrayLike) -> np.ndarray:
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]
