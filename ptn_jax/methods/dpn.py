"""The decoupled Poisson network calibrates the queries, and then runs Poisson MBO."""

import jax.numpy as jnp
from jaxtyping import Bool

from ptn_jax.config import Inference
from ptn_jax.methods.poisson_mbo import poisson_mbo_on
from ptn_jax.methods.task import Task
from ptn_jax.numerics.arrays import Array
from ptn_jax.numerics.points import Points, Scores, mean, normalise


def shift_queries(
    points: Points, is_query: Bool[Array, " m"], is_other: Bool[Array, " m"]
) -> Points:
    """Shift the queries so that their mean is that of the other points (Eq. 3)."""
    shift = mean(points, is_other) - mean(points, is_query)
    return points + jnp.where(is_query[:, None], shift, 0)


def dpn(task: Task, settings: Inference) -> Scores:
    """Return each point's probabilities by the paper's inference (Algorithm 1, lines 4–20)."""
    # With fewer than two queries a class the shift is mostly noise, and is left out.
    is_shifted = task.is_query & (task.is_query.sum() >= 2 * task.has_example.sum())
    points = shift_queries(normalise(task.features), is_shifted, task.valid & ~task.is_query)
    return poisson_mbo_on(task, points, settings)
