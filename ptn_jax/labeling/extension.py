"""Labelling new points from their neighbours among a pile's, in the metric that the pile taught."""

from typing import NamedTuple

import numpy as np

from ptn_jax.labeling.inference import unit_rows
from ptn_jax.labeling.solving import Solution, Solver
from ptn_jax.methods.adaptive import views

_MOST_LANDMARKS = 20_000
_NEIGHBOURS = 10
_BLOCK = 512
_SAMPLED_GAPS = 2000


def _from_nearest(points: np.ndarray, landmarks: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each point's weighted mean of its nearest landmarks' values."""
    k, found = min(_NEIGHBOURS, len(landmarks)), np.empty((len(points), values.shape[1]))
    for start in range(0, len(points), _BLOCK):
        distances = (1 - points[start : start + _BLOCK] @ landmarks.T).clip(1e-9)
        nearest = np.argpartition(distances, k - 1)[:, :k]
        # Inverse distances, so that a landmark itself gets its own values back.
        weights = np.take_along_axis(distances, nearest, 1) ** -4
        weights /= weights.sum(1, keepdims=True)
        found[start : start + _BLOCK] = np.einsum("nk,nkc->nc", weights, values[nearest])
    return found


class Extension(NamedTuple):
    """What version-1 models hold, and estimators that were pickled with them: plain features."""

    centre: np.ndarray
    landmarks: np.ndarray
    probabilities: np.ndarray

    def predict(self, features: np.ndarray) -> np.ndarray:
        points = unit_rows(unit_rows(features.astype(float)) - self.centre)
        found = _from_nearest(points, unit_rows(self.landmarks.astype(float)), self.probabilities)
        return found / found.sum(1, keepdims=True)


def _gaps(rows: np.ndarray, landmarks: np.ndarray, rank: int) -> np.ndarray:
    """The cosine distance from each row to its nearest landmark, or to its second nearest."""
    landmarks = landmarks.astype(np.float32)
    blocks = (rows[start : start + _BLOCK] @ landmarks.T for start in range(0, len(rows), _BLOCK))
    return np.concatenate([1 - np.partition(block, -rank)[:, -rank] for block in blocks])


class Predictor(NamedTuple):
    centres: np.ndarray  # these two are the pile's projection
    matrix: np.ndarray
    landmarks: np.ndarray
    probabilities: np.ndarray
    none_of_these: np.ndarray
    # The projection drops what the pile never showed, so outliers are sought without it.
    first_views: np.ndarray
    usual_gaps: np.ndarray  # from a pile's image to its nearest: the median and the 99th centile

    def _by_neighbours(self, copies: views.Copies, values: np.ndarray) -> np.ndarray:
        # In float64, so that a point's result doesn't depend on the batch that it comes in.
        points = views.Projection(self.centres, self.matrix)(copies, float)
        return _from_nearest(points, unit_rows(self.landmarks.astype(float)), values)

    def predict(self, features: np.ndarray) -> np.ndarray:
        """The probabilities of rows, or of points × views × width."""
        copies = [features if features.ndim == 3 else features[:, None]]
        found = self._by_neighbours(copies, self.probabilities)
        return found / found.sum(1, keepdims=True)

    def predict_with_outliers(self, copies: views.Copies) -> tuple[np.ndarray, np.ndarray]:
        """The probabilities, and how surely each point is of none of the classes."""
        found = self._by_neighbours(copies, np.c_[self.probabilities, self.none_of_these])
        gaps = _gaps(views.normalized(copies[0][:, 0]), self.first_views, rank=1)
        median, rare = self.usual_gaps
        beyond = (gaps - rare) / max(rare - median, median / 2, 1e-3)
        return found[:, :-1], np.maximum(found[:, -1], (1 + np.tanh(4 * beyond - 0.5)) / 2)


def fit(solver: Solver, solution: Solution) -> Predictor:
    """The landmarks are the examples, and as many of the other points as there is room for."""
    shuffled = np.random.default_rng(0).permutation(len(solution.labels))
    examples_first = shuffled[np.argsort(solution.labels[shuffled] < 0, kind="stable")]
    kept = np.sort(examples_first[:_MOST_LANDMARKS])
    first_views = views.normalized(solver.copies[0][kept, 0])
    gaps = _gaps(first_views[views.sample_rows(len(kept), _SAMPLED_GAPS)], first_views, rank=2)
    projection = solver.projections[solution.best_geometry]
    return Predictor(
        centres=projection.centres,
        matrix=projection.matrix,
        landmarks=solver.geometries[solution.best_geometry].points[kept],
        probabilities=solution.probabilities[kept],
        none_of_these=solution.none_of_these[kept],
        first_views=first_views.astype(np.float16),
        usual_gaps=np.quantile(gaps, [0.5, 0.99]),
    )
