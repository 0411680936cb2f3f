"""protoLP (Zhu and Koniusz, 2023) propagates labels on a graph that runs through prototypes."""

import jax
import jax.numpy as jnp

from ptn_jax.config.baselines import ProtoLP
from ptn_jax.methods.task import Task, centred, power_transformed, sinkhorn
from ptn_jax.numerics.points import TINY, Points, Scores, mean, squared_distances


def protolp(task: Task, settings: ProtoLP) -> Scores:
    """Alternate optimal transport, propagation through the centres, and moving the centres."""
    points = centred(task, power_transformed(task.features, settings.power))
    smoothness = settings.smoothness

    def assign(centres: Points) -> Scores:
        logits = -settings.sharpness * squared_distances(centres, points)
        z = task.clamp(sinkhorn(task, logits, settings.sinkhorn_steps))
        # The graph is W = Zᵀ Λ⁻¹ Z, so (I − αW)⁻¹ needs only a classes × classes system.
        mass = jnp.diag(z.sum(1) + TINY)
        overlap = z @ z.T
        spread = z + smoothness * overlap @ jnp.linalg.solve(mass - smoothness * overlap, z)
        return task.clamp(sinkhorn(task, settings.contrast * spread, settings.sinkhorn_steps))

    def move(_: int, centres: Points) -> Points:
        return centres + settings.rate * (mean(points, assign(centres)) - centres)

    return assign(jax.lax.fori_loop(0, settings.rounds, move, task.prototypes(points)))
