"""Soft k-means and its two answers to distractors (Ren et al., 2018).

The original meta-trains the embedding, the distractor cluster's length scale and the network that
sets the masks. Here they are fixed rules, chosen on validation classes.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ptn_jax.config import Inference
from ptn_jax.graph.arrays import softmax
from ptn_jax.graph.points import TINY, Points, Scores, mean, normalise, squared_distances
from ptn_jax.methods.task import Task, centred


def _refined(
    task: Task, sharpness: float, rounds: int, weigh: Callable[[Scores], Scores]
) -> Scores:
    points = centred(task)

    def distances(weights: Scores) -> Scores:
        centres: Points = normalise(mean(points, weights))
        return squared_distances(centres, points)

    def refine(_: int, weights: Scores) -> Scores:
        return task.clamp(weigh(distances(weights)))

    return softmax(-sharpness * distances(jax.lax.fori_loop(0, rounds, refine, task.targets)))


def soft_kmeans(
    task: Task, settings: Inference, *, sharpness: float = 5.0, rounds: int = 3
) -> Scores:
    return _refined(task, sharpness, rounds, lambda distances: softmax(-sharpness * distances))


def soft_kmeans_cluster(
    task: Task, settings: Inference, *, sharpness: float = 8.0, rounds: int = 3, reach: float = 1.6
) -> Scores:
    """One more cluster at the origin. All unit vectors are equally far from it: `reach`."""

    def weigh(distances: Scores) -> Scores:
        with_origin = jnp.pad(distances, ((0, 1), (0, 0)), constant_values=reach)
        return softmax(-sharpness * with_origin)[:-1]

    return _refined(task, sharpness, rounds, weigh)


def masked_soft_kmeans(
    task: Task,
    settings: Inference,
    *,
    sharpness: float = 8.0,
    rounds: int = 3,
    threshold: float = 0.8,
    slope: float = 16.0,
) -> Scores:
    """A point counts towards a centre only if it is much nearer to it than most points are."""

    def weigh(distances: Scores) -> Scores:
        relative = distances / (distances.mean(1, where=task.valid, keepdims=True) + TINY)
        return softmax(-sharpness * distances) * jax.nn.sigmoid(slope * (threshold - relative))

    return _refined(task, sharpness, rounds, weigh)
