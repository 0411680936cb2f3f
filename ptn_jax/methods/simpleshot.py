"""SimpleShot (Wang et al., 2019): the nearest prototype, on centred unit features.

The centre is the task's own mean, since base features may not be at hand.
"""

from ptn_jax.config import Inference
from ptn_jax.graph.arrays import softmax
from ptn_jax.graph.points import Points, Scores, normalise
from ptn_jax.methods.task import Task, centred

_SHARPNESS = 10.0  # sets the probabilities, not the labels


def nearest_prototype(task: Task, points: Points, sharpness: float) -> Scores:
    return softmax(sharpness * normalise(task.prototypes(points)) @ points.T)


def simpleshot(task: Task, settings: Inference) -> Scores:
    return nearest_prototype(task, centred(task), _SHARPNESS)
