"""`Examples` holds what is known of a task's points, apart from their features."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ptn_jax.methods.adaptive import thresholds
from ptn_jax.numerics.arrays import Array, namespace, with_columns
from ptn_jax.numerics.points import TINY, Points, Scores, mean, sample_rows

_RULED_OUT = -100.0


class Examples(NamedTuple):
    """This holds a task's labels, and says which of its other points are to be labelled."""

    rows: Int[Array, " n"]  # the rows of the labelled points
    targets: Float[Array, "classes n"]  # one-hot columns; zeros for padding
    is_free: Bool[Array, " m"]  # the points to label
    is_query: Bool[Array, " m"]  # those of them that are known to be of the classes
    prior: Float[Array, " classes"] | None  # their class shares, if known
    # At 0 every example counts alike, and at 1 every class does. Piles take it from `Recipe`.
    balance: float = 0.0

    @property
    def classes(self) -> int:
        """Return the number of classes, including any that have no example."""
        return len(self.targets)

    @property
    def counts(self) -> Float[Array, " classes"]:
        """Return how many examples each class has."""
        return self.targets.sum(1)

    @property
    def has_example(self) -> Bool[Array, "classes 1"]:
        """Return which classes take part. An episode may have fewer ways than `classes`."""
        return self.counts[:, None] > 0

    @property
    def ways(self) -> Float[Array, ""]:
        """Return how many classes have an example."""
        return self.has_example.sum(dtype=self.targets.dtype)

    @property
    def exclusion(self) -> Float[Array, "classes 1"]:
        """Return the bias that rules out the classes with no example."""
        return (~self.has_example).astype(self.targets.dtype) * _RULED_OUT

    def centred(self, scores: Scores) -> Scores:
        """Return each point's scores less their mean, and 0 for a class with no example."""
        scores = scores * self.has_example
        return scores - self.has_example * (scores.sum(0) / self.ways)

    @property
    def shots(self) -> Float[Array, ""]:
        """Return how many examples a typical class has.

        With `balance` it is the geometric mean, so that one large class doesn't decide it.
        """
        xp, usual = namespace(self.targets), self.counts.sum() / self.ways
        if not self.balance:
            return usual
        return usual * xp.exp(xp.log(self.counts.clip(1) / usual).mean())  # the geometric mean

    @property
    def importance(self) -> Float[Array, " n"]:
        """Return how much each example counts: less in a large class, and nothing if padding."""
        return (self.shots / self.counts.clip(1)) ** self.balance @ self.targets

    @property
    def is_point(self) -> Bool[Array, " m"]:
        """Return which rows are examples or points to label, and so not padding."""
        return with_columns(self.is_free, self.rows, self.targets.sum(0) > 0)

    @property
    def is_small(self) -> bool:
        """Return whether the task has so few points that `sample` takes them all."""
        return len(self.is_free) <= thresholds.SAMPLED_POINTS

    @property
    def sample(self) -> tuple[np.ndarray | slice, Float[Array, " k"]]:
        """Return enough rows for any mean over the points to label, and their weights in it."""
        count = len(self.is_free)
        rows = slice(None) if self.is_small else sample_rows(count, thresholds.SAMPLED_POINTS)
        weights = self.is_free[rows].astype(self.targets.dtype)
        return rows, weights / weights.sum().clip(1)

    def prototypes(self, points: Points) -> Float[Array, "classes d"]:
        """Return the mean of each class's examples."""
        return mean(points[self.rows], self.targets)

    def placed(self, values: Float[Array, "k n"]) -> Float[Array, "k m"]:
        """Return a column for every point: the given values for the examples, and else zeros."""
        zeros = namespace(values).zeros((len(self.is_free), len(values)), values.dtype).T
        return with_columns(zeros, self.rows, values)

    def size_of(self, scores: Scores) -> Float[Array, ""]:
        """Return the root mean square of the scores, over the points to label."""
        squares = namespace(scores).einsum("cm,cm->m", scores, scores) / self.ways
        return (mean(squares, self.is_free) + TINY**2) ** 0.5

    def clamp(self, probabilities: Scores) -> Scores:
        """Return the probabilities with the known labels on the examples, and zeros on padding."""
        return with_columns(probabilities * self.is_free, self.rows, self.targets)
