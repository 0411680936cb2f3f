"""This module defines the task that every method is given, and steps that many of them share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Bool, Float

from ptn_jax.methods.prices import sinkhorn_prices
from ptn_jax.numerics.arrays import Array, softmax
from ptn_jax.numerics.points import Points, Scores, mean, normalise


class Task(NamedTuple):
    """A task is one few-shot problem. The support rows come first, and any row may be padding."""

    features: Points
    support_targets: Float[Array, "classes s"]  # one-hot columns
    is_query: Bool[Array, " m"]
    valid: Bool[Array, " m"]
    prior: Float[Array, " classes"] | None  # the class shares outside the support, if known

    @property
    def classes(self) -> int:
        """Return the number of classes, including any that have no example."""
        return len(self.support_targets)

    @property
    def has_example(self) -> Bool[Array, " classes"]:
        """Return which classes take part. An episode may have fewer ways than `classes`."""
        return jnp.any(self.support_targets, axis=1)

    @property
    def targets(self) -> Scores:
        """Return the one-hot labels, with a column of zeros for every point that has none."""
        return jnp.pad(self.support_targets, ((0, 0), (0, len(self.valid) - self.support_rows)))

    @property
    def support_rows(self) -> int:
        """Return how many rows the support takes up, including its padding."""
        return self.support_targets.shape[1]

    @property
    def is_support(self) -> Bool[Array, " m"]:
        """Return which points have a label."""
        return self.targets.sum(0) > 0

    @property
    def is_free(self) -> Bool[Array, " m"]:
        """Return which points are to be labelled: the unlabeled points and the queries."""
        return self.valid & ~self.is_support

    @property
    def shares(self) -> Float[Array, " classes"]:
        """Return the prior, or else equal shares of the classes that have an example."""
        return self.has_example / self.has_example.sum() if self.prior is None else self.prior

    def prototypes(self, points: Points) -> Float[Array, "classes d"]:
        """Return the mean of each class's examples."""
        return mean(points[: self.support_rows], self.support_targets)

    def clamp(self, probabilities: Scores) -> Scores:
        """Return the probabilities with the known labels on the support, and zeros on padding."""
        return jnp.where(self.is_free, probabilities, self.targets)


# A method maps a task and its section of the config to each point's class probabilities.
Method = Callable[[Task, Any], Scores]


def centred(task: Task, features: Points | None = None) -> Points:
    """Return the features as unit vectors, less the task's mean, and made unit again."""
    points = normalise(task.features if features is None else features)
    return normalise(points - mean(points, task.valid))


def power_transformed(features: Points, power: float) -> Points:
    """Return each value to a power, which makes a ReLU's outputs more Gaussian (Tukey).

    If any value is negative, the features are returned as they are.
    """
    is_zero = features == 0  # The power has no finite gradient there.
    powers = jnp.where(is_zero, 0, jnp.where(is_zero, 1, jnp.abs(features)) ** power)
    return jnp.where(features.min() >= 0, powers, features)


def sinkhorn(task: Task, logits: Scores, steps: int) -> Scores:
    """Return the softmax of the logits, bent so that the points follow the task's class shares."""
    return softmax(logits + sinkhorn_prices(logits, task.shares, task.is_free, steps))
