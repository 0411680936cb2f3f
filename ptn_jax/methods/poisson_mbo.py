"""Poisson MBO (Algorithm 1, lines 5–20) assumes equal class shares, unless there is a prior."""

from ptn_jax.config import Inference
from ptn_jax.graph import mbo, volume
from ptn_jax.methods.poisson import potentials
from ptn_jax.methods.task import Task
from ptn_jax.numerics.arrays import softmax
from ptn_jax.numerics.points import Points, Scores, normalise, one_hot

_SHARPNESS = 5.0  # the diffused scores lie about between 0 and 1


def poisson_mbo_on(task: Task, points: Points, settings: Inference) -> Scores:
    """Return Poisson MBO's probabilities, on these points in place of the task's features."""
    graph, scores = potentials(task, points, settings)
    popularity = (softmax(scores) * task.is_free).sum(1) * task.has_example
    counts = task.support_targets.sum(1) + volume.apportion(
        task.shares, task.is_free.sum(), popularity
    )
    labels, priced = mbo.solve(graph, scores, task.targets, counts, settings)
    # The prices leave some points tied, and the labels say which way those went.
    return softmax(_SHARPNESS * priced + 1e-2 * one_hot(labels, task.classes))


def poisson_mbo(task: Task, settings: Inference) -> Scores:
    """Return Poisson MBO's probabilities, on the task's features as unit vectors."""
    return poisson_mbo_on(task, normalise(task.features), settings)
