"""TIM (Boudiaf et al., 2020) fits the support, and maximises mutual information on the rest."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from ptn_jax.config.baselines import TIM, AlphaTIM
from ptn_jax.methods.task import Task, centred
from ptn_jax.numerics.arrays import softmax
from ptn_jax.numerics.points import TINY, Points, Scores, normalise


class DescentState(NamedTuple):
    """This holds the classifier's weights, and Adam's state."""

    weights: Points
    opt_state: optax.OptState


def fit(task: Task, loss: Callable[[Array, Scores], Array], settings: TIM | AlphaTIM) -> Scores:
    """Descend `loss(support cross-entropy, probabilities)` by Adam, from the prototypes."""
    points, adam = centred(task), optax.adam(settings.rate)

    def probabilities(weights: Points) -> Scores:
        return softmax(settings.sharpness * normalise(weights) @ points.T)

    def objective(weights: Points) -> Array:
        p = probabilities(weights) + TINY
        return loss(-(task.targets * jnp.log(p)).sum() / task.targets.sum(), p)

    def step(_: int, state: DescentState) -> DescentState:
        updates, opt_state = adam.update(jax.grad(objective)(state.weights), state.opt_state)
        return DescentState(optax.apply_updates(state.weights, updates), opt_state)

    start = normalise(task.prototypes(points))
    last = jax.lax.fori_loop(0, settings.steps, step, DescentState(start, adam.init(start)))
    return probabilities(last.weights)


def tim(task: Task, settings: TIM) -> Scores:
    """Minimise the support's cross-entropy less the mutual information of the other points."""

    def loss(cross_entropy: Array, p: Scores) -> Array:
        marginal = p.mean(1, where=task.is_free)
        imbalance = (marginal * jnp.log(marginal / (task.shares + TINY))).sum()
        doubt = -(p * jnp.log(p)).sum(0).mean(where=task.is_free)
        return (
            settings.support_weight * cross_entropy + imbalance + settings.confidence_weight * doubt
        )

    return fit(task, loss, settings)
