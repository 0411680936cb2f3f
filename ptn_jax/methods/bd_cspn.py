"""BD-CSPN (Liu et al., 2020): prototypes rectified by shifted, pseudo-labelled points."""

import jax.numpy as jnp

from ptn_jax.config import Inference
from ptn_jax.graph.arrays import softmax
from ptn_jax.graph.points import Points, Scores, mean, normalise, one_hot
from ptn_jax.methods.task import Task, centred


def rectified(task: Task, points: Points, sharpness: float, shift: float) -> tuple[Points, Points]:
    """The rectified prototypes, and the points with their offset from the support removed."""
    offset = mean(points, task.is_support) - mean(points, task.is_free)
    points = normalise(points + shift * task.is_free[:, None] * offset)
    cosines = normalise(task.prototypes(points)) @ points.T
    members = task.clamp(one_hot(cosines.argmax(0), task.classes))
    return normalise(mean(points, members * jnp.exp(sharpness * cosines))), points


def bd_cspn(
    task: Task, settings: Inference, *, sharpness: float = 1.0, shift: float = 0.25
) -> Scores:
    prototypes, points = rectified(task, centred(task), sharpness, shift)
    return softmax(10 * prototypes @ points.T)
