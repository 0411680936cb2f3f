"""protoLP (Zhu and Koniusz, 2023): label propagation on a graph that runs through prototypes."""

import jax
import jax.numpy as jnp

from ptn_jax.config import Inference
from ptn_jax.graph.points import TINY, Points, Scores, mean, squared_distances
from ptn_jax.methods.pt_map import SINKHORN_STEPS
from ptn_jax.methods.task import Task, centred, root_if_non_negative, sinkhorn


def protolp(
    task: Task,
    settings: Inference,
    *,
    sharpness: float = 16.0,
    rate: float = 0.125,
    rounds: int = 40,
    smoothness: float = 0.2,
    contrast: float = 3.0,
) -> Scores:
    points = centred(task, root_if_non_negative(task.features))

    def assign(centres: Points) -> Scores:
        logits = -sharpness * squared_distances(centres, points)
        z = task.clamp(sinkhorn(task, logits, SINKHORN_STEPS))
        # The graph is W = Zᵀ Λ⁻¹ Z, so (I − αW)⁻¹ needs only a classes × classes system.
        mass = jnp.diag(z.sum(1) + TINY)
        overlap = z @ z.T
        spread = z + smoothness * overlap @ jnp.linalg.solve(mass - smoothness * overlap, z)
        return task.clamp(sinkhorn(task, contrast * spread, SINKHORN_STEPS))

    def move(_: int, centres: Points) -> Points:
        return centres + rate * (mean(points, assign(centres)) - centres)

    return assign(jax.lax.fori_loop(0, rounds, move, task.prototypes(points)))
