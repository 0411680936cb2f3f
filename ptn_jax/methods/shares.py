"""How `adaptive` bends its scores towards class shares, whether given or estimated."""

from collections.abc import Callable

import jax.numpy as jnp

from ptn_jax.graph.points import TINY, Points, Scores, mean
from ptn_jax.methods.task import Task, sinkhorn

# (logits, the last round's probabilities) → logits
Adjustment = Callable[[Scores, Scores], Scores]

_SINKHORN_STEPS = 4
_MOST_SKEW = 3.0
_AFFINITY_WEIGHT = 8.0  # κ


def imposed(task: Task) -> Adjustment:
    return lambda logits, _: jnp.log(sinkhorn(task, logits, _SINKHORN_STEPS) + 1e-30)


def estimated(task: Task, features: Points, typicality: Scores, slope: float) -> Adjustment:
    """Let large classes grow, as far as the task shows that the shares are unequal.

    Poisson learning gives every class a part of the points. Examples that are strangers to the
    part that they were given betray a class that is rare or absent.
    """
    evidence = jnp.sqrt(task.targets.sum() / task.classes)
    misfit = -((typicality * task.targets).sum(1) / task.targets.sum(1)).mean()
    skew = jnp.clip(slope * evidence * misfit, 0, _MOST_SKEW)
    variance = 1 - (mean(features, task.valid) ** 2).sum()
    affinity = evidence * task.prototypes(features) @ features.T / jnp.maximum(variance, 1e-4)

    def adjust(logits: Scores, previous: Scores) -> Scores:
        members = previous * task.is_free
        shares = members.sum(1, keepdims=True) / (members.sum() + TINY)
        # A whole group leans to the examples that it is most like.
        pull = mean(affinity.T, members).T @ previous
        return logits + skew * (jnp.log(shares + 1e-3) + _AFFINITY_WEIGHT * pull)

    return adjust
