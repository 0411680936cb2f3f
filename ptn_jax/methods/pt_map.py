"""PT-MAP (Hu et al., 2021): a power transform, then class centres moved by optimal transport."""

import jax

from ptn_jax.config import Inference
from ptn_jax.graph.points import Points, Scores, mean, squared_distances
from ptn_jax.methods.task import Task, centred, root_if_non_negative, sinkhorn

SINKHORN_STEPS = 20


def pt_map(
    task: Task,
    settings: Inference,
    *,
    sharpness: float = 16.0,
    rate: float = 0.2,
    rounds: int = 20,
) -> Scores:
    points = centred(task, root_if_non_negative(task.features))

    def assign(centres: Points) -> Scores:
        logits = -sharpness * squared_distances(centres, points)
        return task.clamp(sinkhorn(task, logits, SINKHORN_STEPS))

    def move(_: int, centres: Points) -> Points:
        return centres + rate * (mean(points, assign(centres)) - centres)

    return assign(jax.lax.fori_loop(0, rounds, move, task.prototypes(points)))
