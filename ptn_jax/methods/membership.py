"""Signs of whether a point belongs to any of the given classes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.graph.knn import Graph, neighbour_mean, per_degree
from ptn_jax.graph.points import TINY, Points, Scores
from ptn_jax.methods.task import Task

_SMOOTHING_STEPS = 5


def query_density(task: Task, graph: Graph) -> Float[Array, " m"]:
    """How common queries are around a point, where 1 is as common as overall.

    Queries are all of the given classes, so a cluster without any is of another. With few queries
    their absence shows little, and the value stays near 1.
    """
    counts = per_degree(graph, jnp.stack([task.is_query, task.is_free]).astype(float))
    near = jax.lax.fori_loop(0, _SMOOTHING_STEPS, lambda _, x: neighbour_mean(graph, x), counts)
    queries = task.is_query.sum()
    expected = near[1] * queries / jnp.maximum(task.is_free.sum(), 1)
    trust = jnp.minimum(queries / (10 * task.classes), 1) ** 2
    return 1 + trust * ((near[0] + TINY) / (expected + TINY) - 1)


def typicality(task: Task, features: Points, probabilities: Scores) -> Scores:
    """Each point's mean cosine to a class's other members, as a z-score among those members."""
    members = probabilities * task.is_free
    sizes = members.sum(1, keepdims=True) + 1e-3
    cosines = ((members @ features) @ features.T - members) / (sizes - members + 1e-2)
    offsets = cosines - (cosines * members).sum(1, keepdims=True) / sizes
    return offsets * jax.lax.rsqrt((offsets**2 * members).sum() / sizes.sum() + 1e-8)


def none_of_these(task: Task, graph: Graph, potential: Scores, typicality: Scores) -> Array:
    """From 0 to 1: no label reaches the point, no query is near it, or it is far from its class.

    The first three numbers are a logistic regression's, on validation classes.
    """
    own = (jax.nn.softmax(3 * potential, 0) * typicality).sum(0)
    odds = (
        -2.3
        - 1.5 * jnp.log(jnp.maximum(potential.max(0), 0) + 0.1)
        - 7 * jnp.log(query_density(task, graph) / 1.1 + 1 / 11)
        + 1.5 * jax.nn.relu(-own - 2.5)
    )
    return jax.nn.sigmoid(odds) * task.is_free
