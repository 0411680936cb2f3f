"""This module runs `adaptive` on one episode, under JAX. A pile uses `pipeline.Pile` instead."""

from typing import Any

import jax.numpy as jnp

from ptn_jax.config import Inference
from ptn_jax.methods.adaptive import geometry, pipeline
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.task import Task
from ptn_jax.numerics.points import Scores


def adaptive(task: Task, settings: Inference, **changes: Any) -> Scores:
    """Return each point's probabilities. `changes` replace fields of `Recipe`, for tuning.

    It takes `settings` only to have the signature of every method.
    """
    recipe = Recipe(**changes)
    examples = Examples(
        rows=jnp.arange(task.support_rows),
        targets=jnp.asarray(task.support_targets),
        is_free=task.is_free,
        is_query=task.is_query,
        prior=task.prior,
    )
    features = geometry.power_normalize(jnp.asarray(task.features))
    learned = geometry.of_features(features, task.valid, task.classes, recipe, examples.ways)
    return pipeline.run([learned], examples, recipe, many_label_steps=False).probabilities
