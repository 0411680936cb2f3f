"""What is known of a task's points, apart from their features."""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from ptn_jax.graph.arrays import Array, with_columns
from ptn_jax.graph.points import Points, Scores, mean


class Examples(NamedTuple):
    rows: Int[Array, " n"]  # of the labelled points
    targets: Float[Array, "classes n"]  # one-hot columns; zeros for padding
    is_free: Bool[Array, " m"]  # the points to label
    is_query: Bool[Array, " m"]  # those of them that are known to be of the classes
    prior: Float[Array, " classes"] | None  # their class shares, if known

    @property
    def classes(self) -> int:
        return len(self.targets)

    @property
    def counts(self) -> Float[Array, " classes"]:
        return self.targets.sum(1)

    @property
    def shots(self) -> Float[Array, ""]:
        """The examples of an average class."""
        return self.counts.mean()

    @property
    def is_point(self) -> Bool[Array, " m"]:
        """And not padding."""
        return with_columns(self.is_free, self.rows, self.targets.sum(0) > 0)

    def prototypes(self, points: Points) -> Float[Array, "classes d"]:
        return mean(points[self.rows], self.targets)

    def clamp(self, probabilities: Scores) -> Scores:
        """Known labels on the examples, and nothing on padding."""
        return with_columns(probabilities * self.is_free, self.rows, self.targets)
