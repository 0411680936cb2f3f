"""The weighted k-NN graph: one interface, and the choice of the form behind it."""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np
from jaxtyping import Bool, Float

from ptn_jax.graph import scipy_csr
from ptn_jax.graph.neighbours import THOROUGH, Effort
from ptn_jax.numerics.arrays import Array, square_root
from ptn_jax.numerics.points import TINY, Points, Scores

DENSE_LIMIT = 3072

_WORTH_STRIPS = 640


class Graph(Protocol):
    """All that a solver sees of the weights W."""

    @property
    def degree(self) -> Float[Array, " m"]: ...

    @property
    def valid(self) -> Bool[Array, " m"]:
        """The points that are not padding."""

    def spread(self, scores: Scores) -> Scores:
        """The product with W."""


def is_dense(size: int) -> bool:
    """Larger graphs are sparse, except under `jit` and `vmap`, which can't build those."""
    return size <= DENSE_LIMIT


def _builder(points: Points, effort: Effort, most_neighbours: int | None) -> Callable:
    """Of the form that is fastest for these points."""
    if isinstance(points, np.ndarray):
        return functools.partial(scipy_csr.build, effort=effort)
    import jax

    from ptn_jax.graph import dense, strips, traced_strips

    if not (is_dense(len(points)) or isinstance(points, jax.core.Tracer)):
        return strips.build
    if most_neighbours and len(points) >= _WORTH_STRIPS and jax.default_backend() == "cpu":
        return functools.partial(traced_strips.build, most_neighbours=most_neighbours)
    return dense.build


def knn_graph(
    points: Points,
    valid: Bool[Array, " m"],
    neighbours: Array | int,
    decay: float = 4.0,
    one_sided: float | None = None,
    *,
    damp_hubs: bool = False,
    effort: Effort = THOROUGH,
    most_neighbours: int | None = None,
) -> Graph:
    """Join each valid point to its nearest valid others, as `weights` says.

    `damp_hubs` gives D^-½ W D^-½, so that a point near everything doesn't join the classes.
    `effort` is that of the search among many of NumPy's points. `most_neighbours`, a bound that
    is known when compiling, lets a CPU keep lists of edges in place of an array.
    """
    build = _builder(points, effort, most_neighbours)
    graph = build(points, valid, neighbours, decay, one_sided)
    return graph.scaled(square_root(per_degree(graph, 1))) if damp_hubs else graph


def laplacian(graph: Graph, scores: Scores) -> Scores:
    return graph.degree * scores - graph.spread(scores)


def neighbour_mean(graph: Graph, scores: Scores) -> Scores:
    return per_degree(graph, graph.spread(scores))


def per_degree(graph: Graph, scores: Array | float) -> Array:
    """The product with D⁻¹."""
    return scores * ((graph.degree > TINY) / graph.degree.clip(TINY))
