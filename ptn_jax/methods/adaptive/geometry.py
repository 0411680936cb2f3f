"""Step 2 learns coordinates in which neighbours share a class, and their graph, with no label."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ptn_jax.graph.knn import Graph, knn_graph, neighbour_mean, per_degree
from ptn_jax.graph.landmarks import Landmarks
from ptn_jax.graph.neighbours import ROUGH, THOROUGH, Effort
from ptn_jax.graph.scipy_csr import CsrGraph
from ptn_jax.methods.adaptive import recipe as constants
from ptn_jax.methods.adaptive import thresholds
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.arrays import (
    Array,
    in_blocks,
    inverse_cholesky,
    namespace,
    plus_diagonal,
    repeat,
    square_root,
)
from ptn_jax.numerics.points import TINY, Points, mean, normalise

_LEAST_WIDTH, MOST_WIDTH = 64, 256  # more points can tell more directions apart
_POWER_STEPS = 2
_SMOOTHING_STEPS = 12
_PROBES, _MIXING_STEPS = 16, 6
_LEAST_MIXING = 0.1  # so that two rates near zero count as alike
_BLURRING_RAMP = 0.07
_SMOOTHED_AT_ONCE = 32  # coordinates; so few stay in the cache, and need little memory

Mask = Bool[Array, " m"]
Ways = Array | None  # how many of an episode's classes take part, which `jit` may not know


class Outline(NamedTuple):
    """An outline is the sample of a large pile on which steps 5 and 7 run, with its graph."""

    landmarks: Landmarks
    graph: CsrGraph  # among the landmarks


class Geometry(NamedTuple):
    """A geometry holds the points in one blend of their views, at each stage, and their graph."""

    features: Points  # only power-normalised
    plain: Points  # centred and reduced, before the metric is learned
    points: Points  # Z: in the learned metric
    smoothed: Points  # Z̃: averaged over the graph
    graph: Graph
    outline: Outline | None = None  # only a large pile has one


def power_normalize(features: Array) -> Array:
    """Return unit rows of each value's signed ¾ power, so that no few large values dominate."""
    xp = namespace(features)
    root = square_root(xp.abs(features))
    return normalise(xp.copysign(root * square_root(root), features))


def width_for(points: int, classes: int) -> int:
    """Return how many principal directions to keep for a task of this size."""
    return max(min(max(points // 16, _LEAST_WIDTH), MOST_WIDTH), 2 * classes)


def _orthonormal(rows: Array) -> Array:
    """Return orthonormal rows with the same span. A small ridge allows for dependent rows."""
    gram = rows @ rows.T
    return inverse_cholesky(plus_diagonal(gram, 1e-6 * gram.trace() + TINY)) @ rows


def principal_directions(
    points: Points, width: int, scales: Array | float = 1.0
) -> Float[Array, "width d"]:
    """Return about the leading `width` directions of `points * scales`, by subspace iteration.

    Rows of padding must be zero.
    """
    xp, (size, features) = namespace(points), points.shape
    if features <= width:
        return xp.eye(features, dtype=points.dtype)
    if size <= thresholds.FEW_POINTS:  # few points span few directions, so all are kept
        return _orthonormal(points * scales)
    basis = xp.asarray(np.random.default_rng(0).standard_normal((width, features), np.float32))
    for _ in range(_POWER_STEPS):
        basis = _orthonormal((((basis * scales) @ points.T) @ points) * scales)
    return basis


def _whitening(graph: Graph, points: Points, strength: Any) -> Float[Array, "d d"]:
    """Return (I + λ S / tr S)^-½, with S the scatter of each point's neighbours about their mean.

    Neighbours mostly share a class, so S shows how a class varies.
    """
    # A matrix times its own transpose takes half the work.
    weighted = square_root(graph.degree) * points.T
    means = square_root(per_degree(graph, 1)) * graph.spread(points.T)
    scatter = weighted @ weighted.T - means @ means.T
    # The second term keeps the scatter of duplicates, which is only rounding, from being magnified.
    size = scatter.trace() + 1e-2 * graph.degree.sum()
    strength = namespace(points).asarray(strength, points.dtype)
    return inverse_cholesky(plus_diagonal(strength * scatter / (size + TINY), 1))


def graph_of(
    points: Points, valid: Mask, classes: int, effort: Effort = THOROUGH, ways: Ways = None
) -> Graph:
    """Return the points' k-NN graph, with the kind of edges that suits the number of classes."""
    edges, one_sided = constants.FOR_FEW_CLASSES, None
    if classes >= thresholds.MANY_CLASSES:
        sizes, weights = zip(*constants.ONE_SIDED_WEIGHTS.items(), strict=True)
        edges = constants.FOR_MANY_CLASSES
        one_sided = float(np.interp(len(points) / classes, sizes, weights))
    of_a_class = edges.per_member * valid.sum() / (classes if ways is None else ways)
    neighbours = of_a_class.clip(3, edges.neighbours).astype(int)
    return knn_graph(
        points,
        valid,
        neighbours,
        edges.decay,
        one_sided,
        damp_hubs=True,
        effort=effort,
        most_neighbours=edges.neighbours,
    )


def _mixing_rate(graph: Graph, points: Points) -> Float[Array, ""]:
    """Return how fast noise dies away under a random walk. It is slow where clusters are clear."""
    xp = namespace(points)
    weights = graph.degree / graph.degree.sum().clip(TINY)

    def walked(values: Array) -> Array:
        values = repeat(_MIXING_STEPS, lambda last: neighbour_mean(graph, last), values)
        return values - (values @ weights)[:, None]

    # The noise is a function of the points, so that their order plays no part.
    early = walked(xp.sin(200 * points[:, :_PROBES].T))
    before, after = (((noise**2) @ weights).sum() + TINY for noise in (early, walked(early)))
    return xp.log(before / after) + _LEAST_MIXING


def learned_metric(
    plain: Points, valid: Mask, classes: int, recipe: Recipe, ways: Ways = None
) -> Float[Array, "d d"]:
    """Return the matrix that shrinks the directions in which neighbours differ."""
    xp, first = namespace(plain), graph_of(plain, valid, classes, ROUGH, ways)
    strength, graph = xp.minimum(recipe.whitening, valid.sum() / 2), first
    if len(plain) <= thresholds.FEW_POINTS:
        return _whitening(graph, plain, strength)
    for _ in range(recipe.metric_rounds - 1):  # a better graph gives a better metric
        whitened = normalise(plain @ _whitening(graph, plain, strength).T)
        graph = graph_of(whitened, valid, classes, ROUGH, ways)
    # In weak features neighbours differ as classes do. Whitening then blurs the clusters.
    blurring = _mixing_rate(graph, plain) / _mixing_rate(first, plain)
    trust = ((recipe.most_blurring - blurring) / _BLURRING_RAMP).clip(0, 1)
    return _whitening(graph, plain, strength * trust**3)


def smooth(graph: Graph, points: Points, valid: Mask, share: float) -> Points:
    """Return the points averaged over the graph, by Z̃ ← (1 − α) Z + α D⁻¹W Z̃, and centred."""
    from_neighbours = per_degree(graph, share)

    def page_rank(coordinates: Array) -> Array:
        start = coordinates.T.copy().T  # the product is fastest with each point contiguous
        retained = (1 - share) * start

        def step(smoothed: Array) -> Array:
            return from_neighbours * graph.spread(smoothed) + retained

        smoothed = repeat(_SMOOTHING_STEPS, step, start)
        return smoothed - mean(smoothed.T, valid)[:, None]

    return in_blocks(page_rank, points.T, _SMOOTHED_AT_ONCE).T


def in_metric(
    features: Points,
    plain: Points,
    metric: Array,
    valid: Mask,
    classes: int,
    recipe: Recipe,
    ways: Ways = None,
) -> Geometry:
    """Return the geometry of the plain points under a metric: mapped, joined and smoothed."""
    points = normalise(plain @ metric.T)
    graph = graph_of(points, valid, classes, ways=ways)
    smoothed = normalise(smooth(graph, points, valid, recipe.smoothing))
    return Geometry(features, plain, points, smoothed, graph)


def of_features(
    features: Points, valid: Mask, classes: int, recipe: Recipe, ways: Ways = None
) -> Geometry:
    """Return an episode's one geometry, from rows that `power_normalize` has made."""
    centred = normalise(features - mean(features, valid)) * valid[:, None]
    basis = principal_directions(centred, width_for(len(features), classes))
    plain = normalise(centred @ basis.T)
    metric = learned_metric(plain, valid, classes, recipe, ways)
    return in_metric(features, plain, metric, valid, classes, recipe, ways)
