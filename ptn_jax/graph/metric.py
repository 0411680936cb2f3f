"""Coordinates in which a graph's neighbours lie close: few, and blind to local variation."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool

from ptn_jax.graph.knn import Graph, per_degree
from ptn_jax.graph.points import TINY, Points, normalise

FEW_POINTS = 128
_POWER_STEPS = 2


def _factor(gram: Array, ridge: float) -> Array:
    """A Cholesky factor that exists even where the rank is short."""
    return jnp.linalg.cholesky(gram + (ridge * jnp.trace(gram) + TINY) * jnp.eye(len(gram)))


@functools.partial(jax.jit, static_argnums=2)
def principal(points: Points, valid: Bool[Array, " m"], width: int) -> Points:
    """Unit rows in about the leading `width` principal directions, by subspace iteration."""
    size, features = points.shape
    points = points * valid[:, None]
    if features <= width:
        return points
    if size <= FEW_POINTS:  # they span few directions as it is, and all are kept
        return normalise(_factor(points @ points.T, 1e-6)) * valid[:, None]
    basis = jnp.asarray(np.random.default_rng(0).standard_normal((width, features), np.float32))
    for _ in range(_POWER_STEPS):
        basis = (basis @ points.T) @ points
        basis = solve_triangular(_factor(basis @ basis.T, 1e-6), basis, lower=True)
    return normalise(points @ basis.T)


@jax.jit
def whitened(graph: Graph, points: Points, strength: Array) -> Points:
    """Z (I + λ S / tr S)^-½, with S the scatter of each point's neighbours about their mean.

    Neighbours mostly share a class, so S shows how a class varies, and needs no label.
    """
    sums = graph.spread(points.T)
    scatter = (graph.degree * points.T) @ points - per_degree(graph, sums) @ sums.T
    size = jnp.trace(scatter) + 1e-2 * graph.degree.sum()  # duplicates scatter by rounding alone
    metric = jnp.eye(len(scatter)) + strength * scatter / size
    return normalise(solve_triangular(jnp.linalg.cholesky(metric), points.T, lower=True).T)
