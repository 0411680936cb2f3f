"""RFS's classifier (Tian et al., 2020): logistic regression on the support.

The original's self-distillation belongs to training the encoder, and is left out.
"""

import jax
import jax.numpy as jnp

from ptn_jax.config import Inference
from ptn_jax.graph.points import Scores
from ptn_jax.methods.task import Task, centred, softmax

_STEPS = 100


def logistic(task: Task, settings: Inference, *, penalty: float = 0.625) -> Scores:
    """Minimise the summed cross-entropy + penalty · |W|² / 2, by Nesterov's method."""
    points, targets = centred(task), task.support_targets
    # The weights lie in the span of the support, whose constant feature carries the bias.
    kernel = points[: task.support_rows] @ points.T + 1
    gram = kernel[:, : task.support_rows]
    curvature = jnp.abs(gram).sum(1, where=targets.sum(0) > 0).max() / 2 + penalty
    ratio = jnp.sqrt(penalty / curvature)

    def step(_: int, state: tuple[Scores, Scores]) -> tuple[Scores, Scores]:
        dual, ahead = state
        gradient = softmax(ahead @ gram) * targets.sum(0) - targets + penalty * ahead
        new = ahead - gradient / curvature
        return new, new + (1 - ratio) / (1 + ratio) * (new - dual)

    dual, _ = jax.lax.fori_loop(0, _STEPS, step, (jnp.zeros_like(targets),) * 2)
    return softmax(dual @ kernel)
