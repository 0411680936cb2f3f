"""Labelling new points from their neighbours among points that are already labelled."""

from typing import NamedTuple

import numpy as np

from ptn_jax.labeling.inference import unit_rows

_MOST_LANDMARKS = 20_000
_NEIGHBOURS = 10
_BLOCK = 512


class Extension(NamedTuple):
    """A new point's probabilities are a weighted mean of its nearest landmarks'."""

    centre: np.ndarray
    landmarks: np.ndarray
    probabilities: np.ndarray

    def predict(self, features: np.ndarray) -> np.ndarray:
        # In float64, so that a point's result doesn't depend on the batch that it comes in.
        points = unit_rows(unit_rows(features.astype(float)) - self.centre)
        landmarks = unit_rows(self.landmarks.astype(float))
        k = min(_NEIGHBOURS, len(landmarks))
        found = np.empty((len(points), self.probabilities.shape[1]))
        for start in range(0, len(points), _BLOCK):
            distances = (1 - points[start : start + _BLOCK] @ landmarks.T).clip(1e-9)
            nearest = np.argpartition(distances, k - 1)[:, :k]
            # Inverse distances, so that a landmark itself gets its own probabilities back.
            weights = np.take_along_axis(distances, nearest, 1) ** -4
            found[start : start + _BLOCK] = np.einsum(
                "nk,nkc->nc", weights, self.probabilities[nearest]
            )
        return found / found.sum(1, keepdims=True)


def fit(features: np.ndarray, probabilities: np.ndarray, is_example: np.ndarray) -> Extension:
    """The landmarks are the examples, and as many of the other points as there is room for."""
    shuffled = np.random.default_rng(0).permutation(len(features))
    kept = np.sort(shuffled[np.argsort(~is_example[shuffled], kind="stable")][:_MOST_LANDMARKS])
    points = unit_rows(features[kept])
    centre = points.mean(0)
    return Extension(centre, points - centre, probabilities[kept].astype(np.float32))
