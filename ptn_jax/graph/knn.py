"""The weighted k-NN graph, in the form that suits its size."""

import jax
from jaxtyping import Bool

from ptn_jax.graph import compressed, dense, host, sparse
from ptn_jax.graph.arrays import Array
from ptn_jax.graph.points import TINY, Points, Scores

Built = dense.DenseGraph | sparse.SparseGraph | host.HostGraph
Graph = Built | compressed.CompressedGraph

DENSE_LIMIT = 3072

_WORTH_COMPRESSING = 640


def is_dense(size: int) -> bool:
    """Larger graphs are sparse, except under `jit` and `vmap`, which can't build those."""
    return size <= DENSE_LIMIT


def knn_graph(
    points: Points,
    valid: Bool[Array, " m"],
    neighbours: Array | int,
    decay: float = 4.0,
    one_sided: float | None = None,
) -> Built:
    """Join each valid point to its nearest valid others. Padding gets no edges.

    The paper averages the two directions of an edge. With `one_sided`, an edge has the lesser of
    the two, so it must be mutual. To keep every point attached, those of a point's edges that
    are above its mean are added at that weight.
    """
    form = dense if is_dense(len(points)) or isinstance(points, jax.core.Tracer) else sparse
    return form.build(points, valid, neighbours, decay, one_sided)


def for_many_products(graph: Graph, most_neighbours: int) -> Graph:
    """The same graph, in the form that multiplies fastest. It can't be scaled any more."""
    is_worth_it = len(graph.valid) >= _WORTH_COMPRESSING and jax.default_backend() == "cpu"
    if is_worth_it and isinstance(graph, dense.DenseGraph):
        return compressed.of(graph, most_neighbours)
    return graph


def without_hubs(graph: Built) -> Built:
    """D^-½ W D^-½, so that a point near everything doesn't join the classes together."""
    return graph.scaled(per_degree(graph, 1) ** 0.5)


def laplacian(graph: Graph, scores: Scores) -> Scores:
    return graph.degree * scores - graph.spread(scores)


def neighbour_mean(graph: Graph, scores: Scores) -> Scores:
    return per_degree(graph, graph.spread(scores))


def per_degree(graph: Graph, scores: Array) -> Array:
    """The product with D⁻¹."""
    return scores * ((graph.degree > TINY) / graph.degree.clip(TINY))
