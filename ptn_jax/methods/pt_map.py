"""PT-MAP (Hu et al., 2021) power-transforms features, and moves centres by optimal transport."""

import jax

from ptn_jax.config.baselines import PTMAP
from ptn_jax.methods.task import Task, centred, power_transformed, sinkhorn
from ptn_jax.numerics.points import Points, Scores, mean, squared_distances


def pt_map(task: Task, settings: PTMAP) -> Scores:
    """Alternate optimal transport to the class centres with moving the centres."""
    points = centred(task, power_transformed(task.features, settings.power))

    def assign(centres: Points) -> Scores:
        logits = -settings.sharpness * squared_distances(centres, points)
        return task.clamp(sinkhorn(task, logits, settings.sinkhorn_steps))

    def move(_: int, centres: Points) -> Points:
        return centres + settings.rate * (mean(points, assign(centres)) - centres)

    return assign(jax.lax.fori_loop(0, settings.rounds, move, task.prototypes(points)))
