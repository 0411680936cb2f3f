"""This module defines what a k-NN graph offers, and chooses the form that holds it."""

import functools
from collections.abc import Callable
from typing import Protocol

import numpy as np
from jaxtyping import Bool, Float

from ptn_jax.graph import scipy_csr
from ptn_jax.graph.neighbours import THOROUGH, Effort
from ptn_jax.numerics.arrays import Array, square_root
from ptn_jax.numerics.points import TINY, Points, Scores

DENSE_LIMIT = 3072  # the most points for which an m × m array is the better form

_WORTH_STRIPS = 640  # the fewest points at which a CPU is faster with `traced_strips`


class Graph(Protocol):
    """A graph offers this much of its weights W to a solver, whatever its form."""

    @property
    def degree(self) -> Float[Array, " m"]:
        """Return the sum of each point's weights."""

    @property
    def valid(self) -> Bool[Array, " m"]:
        """Return which points are not padding."""

    def spread(self, scores: Scores) -> Scores:
        """Return the product of the scores with W."""


def is_dense(size: int) -> bool:
    """Return whether a task of this size is small enough to be compiled whole.

    A larger one needs `strips`, which can't be built under `jit` or `vmap`.
    """
    return size <= DENSE_LIMIT


def _builder(points: Points, effort: Effort, most_neighbours: int | None) -> Callable:
    """Return the `build` function of the form that is fastest for these points."""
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
    """Return the graph that joins each valid point to its nearest valid others.

    `weights.py` explains `decay` and `one_sided`. `damp_hubs` gives D^-½ W D^-½, so that a point
    near everything doesn't join the classes. `effort` says how hard to search among many of NumPy's
    points. `most_neighbours` is a static bound on `neighbours`, which lets a CPU use
    `traced_strips`.
    """
    build = _builder(points, effort, most_neighbours)
    graph = build(points, valid, neighbours, decay, one_sided)
    return graph.scaled(square_root(per_degree(graph, 1))) if damp_hubs else graph


def laplacian(graph: Graph, scores: Scores) -> Scores:
    """Return the product of the scores with the Laplacian L = D − W."""
    return graph.degree * scores - graph.spread(scores)


def neighbour_mean(graph: Graph, scores: Scores) -> Scores:
    """Return the weighted mean of the scores of each point's neighbours."""
    return per_degree(graph, graph.spread(scores))


def per_degree(graph: Graph, scores: Array | float) -> Array:
    """Return the scores divided by each point's degree, and 0 for a point with no edge."""
    return scores * ((graph.degree > TINY) / graph.degree.clip(TINY))
