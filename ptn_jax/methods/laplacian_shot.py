"""LaplacianShot (Ziko et al., 2020): near a rectified prototype, and like the neighbours."""

import jax

from ptn_jax.config import Inference
from ptn_jax.graph.arrays import softmax
from ptn_jax.graph.knn import knn_graph, neighbour_mean
from ptn_jax.graph.points import Scores, squared_distances
from ptn_jax.methods.bd_cspn import rectified
from ptn_jax.methods.task import Task, centred

_STEPS = 20


def laplacian_shot(
    task: Task,
    settings: Inference,
    *,
    smoothness: float = 2.56,
    neighbours: int = 10,
    sharpness: float = 1.6,
    shift: float = 0.625,
) -> Scores:
    """Y ← softmax(−distance + λ · the neighbours' Y), on the graph that all our methods use."""
    prototypes, points = rectified(task, centred(task), sharpness, shift)
    distances = squared_distances(prototypes, points)
    graph = knn_graph(points, task.valid, neighbours)

    def step(_: int, assignment: Scores) -> Scores:
        return softmax(smoothness * neighbour_mean(graph, assignment) - distances)

    return jax.lax.fori_loop(0, _STEPS, step, softmax(-distances))
