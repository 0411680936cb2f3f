"""Poisson learning (Calder et al., 2020) runs alone here, and needs no class shares."""

import jax.numpy as jnp

from ptn_jax.config import Inference
from ptn_jax.graph import poisson as solver
from ptn_jax.graph.knn import Graph, knn_graph
from ptn_jax.methods.task import Task
from ptn_jax.numerics.arrays import softmax
from ptn_jax.numerics.points import TINY, Points, Scores, normalise

# The stop rule can hold after a step or two. Without MBO to follow, that costs 5 points.
_LEAST_STEPS = 60


def potentials(
    task: Task, points: Points, settings: Inference, least_steps: int = 1
) -> tuple[Graph, Scores]:
    """Return the graph of the points, and Poisson learning's scores on it."""
    graph = knn_graph(points, task.valid, settings.neighbours, most_neighbours=settings.neighbours)
    scores = solver.solve(graph, task.targets, least_steps, settings.poisson_steps)
    # A part of the graph that no label reaches leans, faintly, to its nearest prototype.
    leaning = 1e-3 * normalise(task.prototypes(points)) @ points.T
    return graph, jnp.where((scores != 0).any(0), scores, leaning) * task.valid


def poisson(task: Task, settings: Inference) -> Scores:
    """Return each point's probabilities: the softmax of its Poisson scores, scaled to unit size."""
    _, scores = potentials(task, normalise(task.features), settings, _LEAST_STEPS)
    typical = jnp.abs(scores).mean(where=task.is_free & task.has_example[:, None])
    return softmax(scores / (typical + TINY))
