"""How `adaptive` bends its scores towards class shares, whether given or estimated."""

from collections.abc import Callable

import jax.numpy as jnp

from ptn_jax.graph.points import TINY, Points, Scores, mean
from ptn_jax.methods.task import Task, sinkhorn_prices

# (the field, the last round's probabilities, the last round's bias) → the bias to add to the field
Adjustment = Callable[[Scores, Scores, Scores], Scores]

_SINKHORN_STEPS = 3
_MOST_SKEW = 3.0
_AFFINITY_WEIGHT = 5.0  # κ


def imposed(task: Task) -> Adjustment:
    return lambda field, _, bias: bias + sinkhorn_prices(task, field + bias, _SINKHORN_STEPS)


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

    def adjust(field: Scores, previous: Scores, bias: Scores) -> Scores:
        members = previous * task.is_free
        shares = members.sum(1, keepdims=True) / (members.sum() + TINY)
        # A whole group leans to the examples that it is most like.
        pull = mean(affinity.T, members).T @ previous
        return skew * (jnp.log(shares + 1e-3) + _AFFINITY_WEIGHT * pull)

    return adjust
