"""What every method is given, and the steps that many of them share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Bool, Float

from ptn_jax.methods.prices import sinkhorn_prices
from ptn_jax.numerics.arrays import Array, softmax
from ptn_jax.numerics.points import Points, Scores, mean, normalise


class Task(NamedTuple):
    """One few-shot problem. The support rows come first; any row may be padding."""

    features: Points
    support_targets: Float[Array, "classes s"]  # one-hot columns
    is_query: Bool[Array, " m"]
    valid: Bool[Array, " m"]
    prior: Float[Array, " classes"] | None  # the class shares outside the support, if known

    @property
    def classes(self) -> int:
        return len(self.support_targets)

    @property
    def has_example(self) -> Bool[Array, " classes"]:
        """Return which classes take part. An episode may have fewer ways than `classes`."""
        return jnp.any(self.support_targets, axis=1)

    @property
    def targets(self) -> Scores:
        """The one-hot labels, with zeros for every other point."""
        return jnp.pad(self.support_targets, ((0, 0), (0, len(self.valid) - self.support_rows)))

    @property
    def support_rows(self) -> int:
        return self.support_targets.shape[1]

    @property
    def is_support(self) -> Bool[Array, " m"]:
        return self.targets.sum(0) > 0

    @property
    def is_free(self) -> Bool[Array, " m"]:
        """The unlabeled points and the queries."""
        return self.valid & ~self.is_support

    @property
    def shares(self) -> Float[Array, " classes"]:
        """Return the prior, or else equal shares of the classes that have an example."""
        return self.has_example / self.has_example.sum() if self.prior is None else self.prior

    def prototypes(self, points: Points) -> Float[Array, "classes d"]:
        return mean(points[: self.support_rows], self.support_targets)

    def clamp(self, probabilities: Scores) -> Scores:
        """Known labels on the support, and nothing on padding."""
        return jnp.where(self.is_free, probabilities, self.targets)


# From a task and the method's section of the config to each point's class probabilities.
Method = Callable[[Task, Any], Scores]


def centred(task: Task, features: Points | None = None) -> Points:
    """Unit vectors, less the task's mean, made unit again."""
    points = normalise(task.features if features is None else features)
    return normalise(points - mean(points, task.valid))


def power_transformed(features: Points, power: float) -> Points:
    """Return Tukey's transform, which makes a ReLU's outputs more Gaussian, if none is negative."""
    is_zero = features == 0  # The power has no finite gradient there.
    powers = jnp.where(is_zero, 0, jnp.where(is_zero, 1, jnp.abs(features)) ** power)
    return jnp.where(features.min() >= 0, powers, features)


def sinkhorn(task: Task, logits: Scores, steps: int) -> Scores:
    return softmax(logits + sinkhorn_prices(logits, task.shares, task.is_free, steps))
