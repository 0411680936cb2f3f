"""BD-CSPN (Liu et al., 2020) rectifies the prototypes with shifted, pseudo-labelled points."""

import jax.numpy as jnp

from ptn_jax.config.baselines import BDCSPN
from ptn_jax.methods.task import Task, centred
from ptn_jax.numerics.arrays import softmax
from ptn_jax.numerics.points import Points, Scores, mean, normalise, one_hot

_SHARPNESS = 10.0  # It sets the probabilities, and changes no label.


def rectified(task: Task, points: Points, sharpness: float, shift: float) -> tuple[Points, Points]:
    """Return the rectified prototypes, and the points less their offset from the support."""
    offset = mean(points, task.is_support) - mean(points, task.is_free)
    points = normalise(points + shift * task.is_free[:, None] * offset)
    cosines = normalise(task.prototypes(points)) @ points.T
    members = task.clamp(one_hot(cosines.argmax(0), task.classes))
    return normalise(mean(points, members * jnp.exp(sharpness * cosines))), points


def bd_cspn(task: Task, settings: BDCSPN) -> Scores:
    """Give each point the class of its nearest rectified prototype."""
    prototypes, points = rectified(task, centred(task), settings.sharpness, settings.shift)
    return softmax(_SHARPNESS * prototypes @ points.T)
