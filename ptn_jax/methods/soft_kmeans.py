"""Soft k-means (Ren et al., 2018) comes plain, and in two variants that allow for distractors.

The original meta-trains the embedding, the distractor cluster's length scale and the network that
sets the masks. Here they are fixed rules, chosen on validation classes.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ptn_jax.config.baselines import MaskedSoftKMeans, SoftKMeans, SoftKMeansCluster
from ptn_jax.methods.task import Task, centred
from ptn_jax.numerics.arrays import softmax
from ptn_jax.numerics.points import TINY, Points, Scores, mean, normalise, squared_distances


def _refined(
    task: Task, sharpness: float, rounds: int, weigh: Callable[[Scores], Scores]
) -> Scores:
    """Return probabilities after moving the centres. `weigh` turns distances into memberships."""
    points = centred(task)

    def distances(weights: Scores) -> Scores:
        centres: Points = normalise(mean(points, weights))
        return squared_distances(centres, points)

    def refine(_: int, weights: Scores) -> Scores:
        return task.clamp(weigh(distances(weights)))

    return softmax(-sharpness * distances(jax.lax.fori_loop(0, rounds, refine, task.targets)))


def soft_kmeans(task: Task, settings: SoftKMeans) -> Scores:
    """Move each prototype to the mean of the points that are softly assigned to it."""

    def weigh(distances: Scores) -> Scores:
        return softmax(-settings.sharpness * distances)

    return _refined(task, settings.sharpness, settings.rounds, weigh)


def soft_kmeans_cluster(task: Task, settings: SoftKMeansCluster) -> Scores:
    """Run soft k-means with one more cluster, at the origin, which takes up the distractors."""

    def weigh(distances: Scores) -> Scores:
        with_origin = jnp.pad(distances, ((0, 1), (0, 0)), constant_values=settings.reach)
        return softmax(-settings.sharpness * with_origin)[:-1]

    return _refined(task, settings.sharpness, settings.rounds, weigh)


def masked_soft_kmeans(task: Task, settings: MaskedSoftKMeans) -> Scores:
    """Run soft k-means in which a point counts only if it is much nearer than most points are."""

    def weigh(distances: Scores) -> Scores:
        relative = distances / (distances.mean(1, where=task.valid, keepdims=True) + TINY)
        mask = jax.nn.sigmoid(settings.slope * (settings.threshold - relative))
        return softmax(-settings.sharpness * distances) * mask

    return _refined(task, settings.sharpness, settings.rounds, weigh)
