"""LaplacianShot (Ziko et al., 2020) labels by rectified prototypes and by the neighbours."""

import jax

from ptn_jax.config.baselines import LaplacianShot
from ptn_jax.graph.knn import knn_graph, neighbour_mean
from ptn_jax.methods.bd_cspn import rectified
from ptn_jax.methods.task import Task, centred
from ptn_jax.numerics.arrays import softmax
from ptn_jax.numerics.points import Scores, squared_distances


def laplacian_shot(task: Task, settings: LaplacianShot) -> Scores:
    """Iterate Y ← softmax(−distance + λ · the neighbours' mean Y), on our own k-NN graph."""
    prototypes, points = rectified(task, centred(task), settings.sharpness, settings.shift)
    distances = squared_distances(prototypes, points)
    graph = knn_graph(points, task.valid, settings.neighbours)

    def step(_: int, assignment: Scores) -> Scores:
        return softmax(settings.smoothness * neighbour_mean(graph, assignment) - distances)

    return jax.lax.fori_loop(0, settings.steps, step, softmax(-distances))
