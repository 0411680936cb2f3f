"""RFS's classifier (Tian et al., 2020) is a logistic regression on the support.

The original's self-distillation belongs to training the encoder, and is left out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ptn_jax.config.baselines import Logistic
from ptn_jax.methods.task import Task, centred
from ptn_jax.numerics.arrays import softmax
from ptn_jax.numerics.points import Scores


class NesterovState(NamedTuple):
    """This holds the current weights, and the point ahead at which the gradient is taken."""

    dual: Scores  # the weights, as a sum of support points
    ahead: Scores


def logistic(task: Task, settings: Logistic) -> Scores:
    """Minimise the summed cross-entropy + penalty · |W|² / 2, by Nesterov's method."""
    points, targets, penalty = centred(task), task.support_targets, settings.penalty
    # The weights lie in the span of the support, whose constant feature carries the bias.
    kernel = points[: task.support_rows] @ points.T + 1
    gram = kernel[:, : task.support_rows]
    curvature = jnp.abs(gram).sum(1, where=targets.sum(0) > 0).max() / 2 + penalty
    ratio = jnp.sqrt(penalty / curvature)

    def step(_: int, state: NesterovState) -> NesterovState:
        gradient = softmax(state.ahead @ gram) * targets.sum(0) - targets + penalty * state.ahead
        dual = state.ahead - gradient / curvature
        return NesterovState(dual, ahead=dual + (1 - ratio) / (1 + ratio) * (dual - state.dual))

    zeros = jnp.zeros_like(targets)
    last = jax.lax.fori_loop(0, settings.steps, step, NesterovState(zeros, zeros))
    return softmax(last.dual @ kernel)
