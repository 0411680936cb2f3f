"""The decoupled Poisson network: query calibration, then Poisson MBO."""

import jax.numpy as jnp

from ptn_jax.config import Inference
from ptn_jax.graph.points import Points, Scores, mean, normalise
from ptn_jax.methods.poisson_mbo import cut
from ptn_jax.methods.task import Task


def calibrate(task: Task, points: Points) -> Points:
    """Shift the queries so that their mean is that of the other points (Eq. 3).

    With fewer than two queries a class the shift is mostly noise, and is left out.
    """
    shift = mean(points, task.valid & ~task.is_query) - mean(points, task.is_query)
    shifted = task.is_query & (task.is_query.sum() >= 2 * task.classes)
    return points + jnp.where(shifted[:, None], shift, 0)


def dpn(task: Task, settings: Inference) -> Scores:
    return cut(task, calibrate(task, normalise(task.features)), settings)
