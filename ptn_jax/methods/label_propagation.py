"""Label propagation (Zhou et al., 2004) iterates F ← α S F + (1 − α) Y, with S = D^-½ W D^-½.

It is the inference of TPN, without TPN's meta-trained length scales.
"""

import jax
import jax.numpy as jnp

from ptn_jax.config.baselines import LabelPropagation
from ptn_jax.graph.knn import knn_graph, per_degree
from ptn_jax.methods.task import Task, centred
from ptn_jax.numerics.points import TINY, Scores


def label_propagation(task: Task, settings: LabelPropagation) -> Scores:
    """Spread the labels over the k-NN graph, and give every class the same mass."""
    graph, alpha = knn_graph(centred(task), task.valid, settings.neighbours), settings.alpha
    scale, targets = jnp.sqrt(per_degree(graph, jnp.ones(1))), task.targets

    def step(_: int, scores: Scores) -> Scores:
        return alpha * scale * graph.spread(scale * scores) + (1 - alpha) * targets

    scores = jax.lax.fori_loop(0, settings.steps, step, targets)
    # Class mass normalisation: a well-connected example would otherwise take everything.
    scores = scores / ((scores * task.is_free).sum(1, keepdims=True) + TINY) + TINY**2
    return scores / scores.sum(0)
