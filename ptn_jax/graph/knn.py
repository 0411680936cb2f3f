"""The weighted k-NN graph, in the form that suits its size."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from ptn_jax.graph import dense, sparse
from ptn_jax.graph.points import TINY, Points, Scores

Graph = dense.DenseGraph | sparse.SparseGraph

DENSE_LIMIT = 3072


def is_dense(size: int) -> bool:
    """Only dense graphs can be built under `jit` and `vmap`."""
    return size <= DENSE_LIMIT


def knn_graph(
    points: Points, valid: Bool[Array, " m"], neighbours: Array | int, decay: float = 4.0
) -> Graph:
    """Join each valid point to its nearest valid others. Padding gets no edges."""
    return (dense if is_dense(len(points)) else sparse).build(points, valid, neighbours, decay)


@jax.jit
def without_hubs(graph: Graph) -> Graph:
    """D^-½ W D^-½, so that a point near everything doesn't join the classes together."""
    return graph.scaled(jnp.sqrt(per_degree(graph, jnp.ones_like(graph.degree))))


def laplacian(graph: Graph, scores: Scores) -> Scores:
    return graph.degree * scores - graph.spread(scores)


def neighbour_mean(graph: Graph, scores: Scores) -> Scores:
    return per_degree(graph, graph.spread(scores))


def per_degree(graph: Graph, scores: Array) -> Array:
    """The product with D⁻¹."""
    return scores * jnp.where(graph.degree > TINY, 1 / graph.degree, 0)
