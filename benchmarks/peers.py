"""These are four simple classifiers that a user might run on a pile, each at a usual setting."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.semi_supervised import LabelSpreading

from ptn_jax.graph import neighbours
from ptn_jax.numerics.points import normalise


def centred(rows: np.ndarray) -> np.ndarray:
    """Return the rows at unit length, less their mean, and at unit length again."""
    unit = normalise(rows.astype(np.float32))
    return normalise(unit - unit.mean(0))


def all_views(views: np.ndarray) -> np.ndarray:
    """Return each image's views, centred and side by side, in as many columns as rows."""
    unit = normalise(views.astype(np.float32))
    joined = normalise(normalise(unit - unit.mean(0)).reshape(len(unit), -1))
    variances, directions = np.linalg.eigh(joined @ joined.T)
    return directions * np.sqrt(variances.clip(0))


def logistic_on_views(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return every row's class by logistic regression (C = 30) on `all_views`."""
    # Its weights lie in the span of the labelled rows, so it is fitted there, far sooner.
    inside = points @ np.linalg.qr(points[labels >= 0].T)[0]
    model = LogisticRegression(C=30, max_iter=300).fit(inside[labels >= 0], labels[labels >= 0])
    return model.predict(inside)


def logistic(points: np.ndarray, labels: np.ndarray) -> LogisticRegression:
    """Return a logistic regression fitted to the labelled rows."""
    return LogisticRegression(C=10, max_iter=300).fit(points[labels >= 0], labels[labels >= 0])


class Peers:
    """Each method takes a label for each row, with −1 for none, and returns every row's class."""

    NAMES = ("prototype", "logistic", "spreading", "poisson")

    def __init__(self, rows: np.ndarray) -> None:
        import graphlearning

        self._points, unit = centred(rows), normalise(rows.astype(np.float32))
        distances, nearest = neighbours.search(unit, 10)
        itself = np.arange(len(rows))[:, None]
        knn = np.hstack([itself, nearest]), np.hstack([0.0 * itself, np.sqrt(distances)])
        self._weights = graphlearning.weightmatrix.knn(unit, 10, knn_data=knn)

    def prototype(self, labels: np.ndarray) -> np.ndarray:
        """Return each row's class by the nearest mean of a class's examples."""
        members = labels == np.arange(labels.max() + 1)[:, None]
        return (self._points @ normalise(members.astype(np.float32) @ self._points).T).argmax(1)

    def logistic(self, labels: np.ndarray) -> np.ndarray:
        """Return each row's class by logistic regression."""
        return logistic(self._points, labels).predict(self._points)

    def spreading(self, labels: np.ndarray) -> np.ndarray:
        """Return each row's class by scikit-learn's label spreading."""
        return (
            LabelSpreading("knn", n_neighbors=10, alpha=0.8).fit(self._points, labels).transduction_
        )

    def poisson(self, labels: np.ndarray) -> np.ndarray:
        """Return each row's class by graphlearning's Poisson learning."""
        import graphlearning

        steps = {"solver": "gradient_descent", "min_iter": 100, "max_iter": 100}
        rows = np.flatnonzero(labels >= 0)
        return graphlearning.ssl.poisson(self._weights, **steps).fit_predict(rows, labels[rows])
