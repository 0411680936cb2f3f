"""TIM (Boudiaf et al., 2020): fit the support, and maximise mutual information on the rest."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from ptn_jax.config import Inference
from ptn_jax.graph.points import TINY, Points, Scores, normalise
from ptn_jax.methods.task import Task, centred, softmax

_STEPS = 100


def fit(
    task: Task, loss: Callable[[Array, Scores], Array], sharpness: float, rate: float
) -> Scores:
    """Descend `loss(support cross-entropy, probabilities)` by Adam, from the prototypes."""
    points, adam = centred(task), optax.scale_by_adam()

    def probabilities(weights: Points) -> Scores:
        return softmax(sharpness * normalise(weights) @ points.T)

    def objective(weights: Points) -> Array:
        p = probabilities(weights) + TINY
        return loss(-(task.targets * jnp.log(p)).sum() / task.targets.sum(), p)

    def step(_: int, state: tuple) -> tuple:
        direction, moments = adam.update(jax.grad(objective)(state[0]), state[1])
        return state[0] - rate * direction, moments

    start = normalise(task.prototypes(points))
    return probabilities(jax.lax.fori_loop(0, _STEPS, step, (start, adam.init(start)))[0])


def tim(
    task: Task,
    settings: Inference,
    *,
    sharpness: float = 6.25,
    rate: float = 1e-3,
    support_weight: float = 0.256,
    confidence_weight: float = 0.48,
) -> Scores:
    def loss(cross_entropy: Array, p: Scores) -> Array:
        marginal = p.mean(1, where=task.is_free)
        imbalance = (marginal * jnp.log(marginal / (task.shares + TINY))).sum()
        doubt = -(p * jnp.log(p)).sum(0).mean(where=task.is_free)
        return support_weight * cross_entropy + imbalance + confidence_weight * doubt

    return fit(task, loss, sharpness, rate)
