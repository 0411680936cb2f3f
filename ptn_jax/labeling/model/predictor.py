"""A predictor labels new points by a solved pile: from their neighbours, or along with it."""

from typing import NamedTuple

import numpy as np

from ptn_jax.labeling.model import limits
from ptn_jax.labeling.model.limits import unit_rows
from ptn_jax.labeling.model.solver import Solution, Solver, solve
from ptn_jax.methods.adaptive import views
from ptn_jax.methods.adaptive.pipeline import MappedPile
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.arrays import by_rows
from ptn_jax.numerics.points import sample_rows

_MOST_LANDMARKS = 20_000
_NEIGHBOURS = 10
_BLOCK = 128
_SAMPLED_GAPS = 2000
_SAME_IMAGE = 1e-3  # a smaller cosine distance is only rounding
# Fewer new points than this, or than this share of the landmarks, would teach the graph nothing.
_LEAST_TO_SOLVE_AGAIN, _LEAST_SHARE_TO_SOLVE_AGAIN = 50, 0.1


def mean_of_nearest(points: np.ndarray, landmarks: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each point's weighted mean of its nearest landmarks' values."""
    k = min(_NEIGHBOURS, len(landmarks))

    def means(block: slice) -> np.ndarray:
        distances = (1 - points[block] @ landmarks.T).clip(1e-9)
        nearest = np.argpartition(distances, k - 1)[:, :k]
        # The weights are inverse distances, so that a landmark gets its own values back.
        weights = np.take_along_axis(distances, nearest, 1) ** -4
        weights /= weights.sum(1, keepdims=True)
        return np.einsum("nk,nkc->nc", weights, values[nearest])

    return by_rows(means, len(points), _BLOCK, float)


def _gaps(rows: np.ndarray, landmarks: np.ndarray, rank: int) -> np.ndarray:
    """Return each row's cosine distance to its nearest landmark, or with `rank` 2 the next."""
    landmarks = landmarks.astype(np.float32, copy=False)

    def gaps(block: slice) -> np.ndarray:
        likeness = rows[block] @ landmarks.T
        for _ in range(rank - 1):
            np.put_along_axis(likeness, likeness.argmax(1, keepdims=True), -1, 1)
        return 1 - likeness.max(1)

    return by_rows(gaps, len(rows), _BLOCK)


class Predictor(NamedTuple):
    """A predictor holds some of a pile's points, the landmarks, and all that places new ones."""

    centres: np.ndarray  # the mean of each view, for each augmentation
    bases: np.ndarray  # the matrix of each blend's projection
    copies_used: np.ndarray  # how many of the augmentations each uses; files store it by this name
    landmarks: np.ndarray  # blends × points × their plain coordinates
    best: np.ndarray  # the blend that the evidence trusted most
    metric: np.ndarray  # that blend's learned metric
    labels: np.ndarray
    prior: np.ndarray  # empty if there was none
    probabilities: np.ndarray
    none_of_these: np.ndarray
    # The projections drop what the pile never showed, so outliers are sought without them.
    first_views: np.ndarray
    usual_gaps: np.ndarray  # from a pile's image to its nearest: the median and the 99th centile

    def _projection(self, blend: int) -> views.Projection:
        """Return the map from views to one blend's plain coordinates."""
        return views.Projection(self.centres[: self.copies_used[blend]], self.bases[blend])

    def _by_neighbours(self, augmented: views.Augmented, values: np.ndarray) -> np.ndarray:
        """Return each new point's weighted mean of the values of its nearest landmarks."""
        # In float64, so that a point's result doesn't depend on the batch that it comes in.
        plain = self._projection(int(self.best))
        points = plain._replace(matrix=self.metric @ plain.matrix)(augmented, float)
        landmarks = unit_rows(self.landmarks[self.best].astype(float) @ self.metric.T)
        return mean_of_nearest(points, landmarks, values)

    def _by_solving_again(
        self, augmented: views.Augmented, is_new: np.ndarray, recipe: Recipe
    ) -> np.ndarray:
        """Solve the new points with the landmarks, and return their probabilities.

        A last column holds how surely each point is of none of the classes.
        """
        projections = [self._projection(blend) for blend in range(len(self.bases))]
        plains = [
            np.vstack([old, projection(augmented)[is_new]], dtype=np.float32)
            for old, projection in zip(self.landmarks, projections, strict=True)
        ]
        classes = self.probabilities.shape[1]
        pile = MappedPile.from_reduced(views.Reduced(plains, plains, projections), classes, recipe)
        labels = np.r_[self.labels, np.full(is_new.sum(), -1)]
        solution = solve(pile, labels, self.prior if len(self.prior) else None, recipe=recipe)
        return np.c_[solution.probabilities, solution.none_of_these][len(self.labels) :]

    def predict(self, features: np.ndarray) -> np.ndarray:
        """Return the probabilities of rows, or of points × views × width, each on its own."""
        augmented = [features if features.ndim == 3 else features[:, None]]
        probabilities = self._by_neighbours(augmented, self.probabilities)
        return probabilities / probabilities.sum(1, keepdims=True)

    def predict_together(
        self, augmented: views.Augmented, recipe: Recipe | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the probabilities, and how surely each point is of none of the classes.

        With no recipe the points are never solved along with the pile, but follow their neighbours.
        """
        scores = self._by_neighbours(augmented, np.c_[self.probabilities, self.none_of_these])
        gaps = _gaps(views.normalized(augmented[0][:, 0]), self.first_views, rank=1)
        median, rare = self.usual_gaps
        beyond = (gaps - rare) / max(rare - median, median / 2, 1e-3)
        outlying = (1 + np.tanh(4 * beyond - 0.5)) / 2
        is_new = (gaps > min(_SAME_IMAGE, median / 10)) & (outlying < 0.5)
        least = max(_LEAST_TO_SOLVE_AGAIN, _LEAST_SHARE_TO_SOLVE_AGAIN * len(self.labels))
        if (
            recipe
            and is_new.sum() >= least
            and limits.fits(len(self.labels) + len(gaps), len(scores.T) - 1)
        ):
            scores[is_new] = self._by_solving_again(augmented, is_new, recipe)
        return scores[:, :-1], np.maximum(scores[:, -1], outlying)


def fit(solver: Solver, solution: Solution) -> Predictor:
    """Return the predictor of a solved pile.

    Its landmarks are the examples, and as many of the other points as there is room for.
    """
    shuffled = np.random.default_rng(0).permutation(len(solution.labels))
    examples_first = shuffled[np.argsort(solution.labels[shuffled] < 0, kind="stable")]
    kept = np.sort(examples_first[: max(_MOST_LANDMARKS, (solution.labels >= 0).sum())])
    first_views = views.normalized(solver.augmented[0][kept, 0])
    gaps = _gaps(first_views[sample_rows(len(kept), _SAMPLED_GAPS)], first_views, rank=2)
    learned = solver.learned
    return Predictor(
        centres=learned.projections[0].centres,
        bases=np.stack([projection.matrix for projection in learned.projections]),
        copies_used=np.array([len(projection.centres) for projection in learned.projections]),
        landmarks=np.stack([geometry.plain[kept] for geometry in learned.geometries]),
        best=np.array(solution.best_geometry),
        metric=learned.metrics[solution.best_geometry],
        labels=solution.labels[kept],
        prior=np.zeros(0) if solution.prior is None else solution.prior,
        probabilities=solution.probabilities[kept],
        none_of_these=solution.none_of_these[kept],
        first_views=first_views.astype(np.float16),
        usual_gaps=np.quantile(gaps, [0.5, 0.99]),
    )
