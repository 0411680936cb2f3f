"""SimpleShot (Wang et al., 2019) takes the nearest prototype, on centred unit features.

The centre is the task's own mean, since base features may not be at hand.
"""

from ptn_jax.config.baselines import SimpleShot
from ptn_jax.methods.task import Task, centred
from ptn_jax.numerics.arrays import softmax
from ptn_jax.numerics.points import Scores, normalise


def simpleshot(task: Task, settings: SimpleShot) -> Scores:
    """Give each point the class of its nearest prototype."""
    points = centred(task)
    return softmax(settings.sharpness * normalise(task.prototypes(points)) @ points.T)
