"""Coordinates in which neighbours share a class, and their graph. No label is needed."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ptn_jax.graph import host
from ptn_jax.graph.arrays import Array, inverse_cholesky, namespace, plus_diagonal, repeat
from ptn_jax.graph.knn import (
    Built,
    Graph,
    for_many_products,
    knn_graph,
    neighbour_mean,
    per_degree,
    without_hubs,
)
from ptn_jax.graph.points import TINY, Points, mean, normalise
from ptn_jax.methods.adaptive.recipe import Recipe

FEW_POINTS = 128

_LEAST_WIDTH, _MOST_WIDTH = 64, 256  # more points can tell more directions apart
_POWER_STEPS = 2
_SMOOTHING_STEPS = 12
_SMOOTHED_AT_ONCE = 32  # coordinates of a pile: they stay in the cache, and need little memory

Mask = Bool[Array, " m"]


class _Edges(NamedTuple):
    neighbours: int
    per_member: float  # a point should have no more neighbours than its class has members
    decay: float


# Among many classes, an edge that only one of its ends chose often joins two of them.
_MANY_CLASSES = 8
_FOR_FEW_CLASSES = _Edges(neighbours=15, per_member=0.625, decay=6.0)
_FOR_MANY_CLASSES = _Edges(neighbours=30, per_member=1.0, decay=10.0)
# The larger the classes, the more often such an edge stays in one. Its weight, by their mean size:
_ONE_SIDED_WEIGHTS = {100: 0.03, 300: 0.1, 600: 0.3}


class Geometry(NamedTuple):
    features: Points  # power-normalised, and no more
    plain: Points  # centred and reduced, before the metric is learned
    points: Points  # Z
    smoothed: Points
    graph: Graph


def power_normalize(features: Array) -> Array:
    """Unit rows of each value's signed ¾ power, so that a few large values don't decide alone."""
    xp = namespace(features)
    root = xp.sqrt(xp.abs(features))
    return normalise(xp.copysign(root * xp.sqrt(root), features))


def width_for(points: int, classes: int) -> int:
    return max(min(max(points // 16, _LEAST_WIDTH), _MOST_WIDTH), 2 * classes)


def _orthonormal(rows: Array) -> Array:
    """Rows with the same span. The small ridge allows for a rank that is short."""
    gram = rows @ rows.T
    return inverse_cholesky(plus_diagonal(gram, 1e-6 * gram.trace() + TINY)) @ rows


def principal_directions(points: Points, width: int) -> Float[Array, "width d"]:
    """About the leading `width` of them, by subspace iteration. Padding must be zero."""
    xp, (size, features) = namespace(points), points.shape
    if features <= width:
        return xp.eye(features, dtype=points.dtype)
    if size <= FEW_POINTS:  # they span few directions as it is, and all are kept
        return _orthonormal(points)
    basis = xp.asarray(np.random.default_rng(0).standard_normal((width, features), np.float32))
    for _ in range(_POWER_STEPS):
        basis = _orthonormal((basis @ points.T) @ points)
    return basis


def _whitening(graph: Graph, points: Points, strength: Any) -> Float[Array, "d d"]:
    """(I + λ S / tr S)^-½, with S the scatter of each point's neighbours about their mean.

    Neighbours mostly share a class, so S shows how a class varies.
    """
    sums = graph.spread(points.T)
    scatter = (graph.degree * points.T) @ points - per_degree(graph, sums) @ sums.T
    size = scatter.trace() + 1e-2 * graph.degree.sum()  # duplicates scatter by rounding alone
    strength = namespace(points).asarray(strength, points.dtype)
    return inverse_cholesky(plus_diagonal(strength * scatter / (size + TINY), 1))


def graph_of(points: Points, valid: Mask, classes: int) -> Built:
    xp = namespace(points)
    edges, one_sided = _FOR_FEW_CLASSES, None
    if classes >= _MANY_CLASSES:
        sizes, weights = zip(*_ONE_SIDED_WEIGHTS.items(), strict=True)
        edges, one_sided = (
            _FOR_MANY_CLASSES,
            float(np.interp(len(points) / classes, sizes, weights)),
        )
    of_a_class = xp.floor(edges.per_member * valid.sum() / classes)
    neighbours = xp.clip(of_a_class, 3, edges.neighbours).astype(int)
    build: Any = host.build if xp is np else knn_graph
    return without_hubs(build(points, valid, neighbours, edges.decay, one_sided))


def learned_metric(plain: Points, valid: Mask, classes: int, recipe: Recipe) -> Float[Array, "d d"]:
    strength = namespace(plain).minimum(recipe.whitening, valid.sum() / 2)
    metric = _whitening(graph_of(plain, valid, classes), plain, strength)
    # A better graph gives a better metric, if there are the points for it.
    for _ in range(recipe.metric_rounds - 1 if len(plain) > FEW_POINTS else 0):
        graph = graph_of(normalise(plain @ metric.T), valid, classes)
        metric = _whitening(graph, plain, strength)
    return metric


def _page_rank(graph: Graph, points: Points, share: float) -> Points:
    """Z̃ ← (1 − α) Z + α D⁻¹W Z̃."""

    def step(smoothed: Array) -> Array:
        return points.T + share * (neighbour_mean(graph, smoothed) - points.T)

    return repeat(_SMOOTHING_STEPS, step, points.T).T


def _smoothed(graph: Graph, points: Points, valid: Mask, share: float) -> Points:
    """Centred unit rows."""
    if not isinstance(graph, host.HostGraph):
        smoothed = _page_rank(graph, points, share)
        return normalise(smoothed - mean(smoothed, valid))
    smoothed = np.empty_like(points)
    for start in range(0, points.shape[1], _SMOOTHED_AT_ONCE):
        columns = slice(start, start + _SMOOTHED_AT_ONCE)
        part = _page_rank(graph, np.ascontiguousarray(points[:, columns]), share)
        smoothed[:, columns] = part - mean(part, valid)
    return normalise(smoothed)


def in_metric(
    features: Points, plain: Points, metric: Array, valid: Mask, classes: int, recipe: Recipe
) -> Geometry:
    points = normalise(plain @ metric.T)
    edges = _FOR_MANY_CLASSES if classes >= _MANY_CLASSES else _FOR_FEW_CLASSES
    graph = for_many_products(graph_of(points, valid, classes), edges.neighbours)
    smoothed = _smoothed(graph, points, valid, recipe.smoothing)
    return Geometry(features, plain, points, smoothed, graph)


def of_features(features: Points, valid: Mask, classes: int, recipe: Recipe) -> Geometry:
    """From rows that `power_normalize` has made."""
    centred = normalise(features - mean(features, valid)) * valid[:, None]
    basis = principal_directions(centred, width_for(len(features), classes))
    plain = normalise(centred @ basis.T)
    metric = learned_metric(plain, valid, classes, recipe)
    return in_metric(features, plain, metric, valid, classes, recipe)
