"""On a large pile, graphs join only samples, and the other points follow their nearest.

Every point keeps its own coordinates, and so its own scores from the ridges.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ptn_jax.graph import landmarks, scipy_csr
from ptn_jax.methods.adaptive import centres, membership, thresholds
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry, Outline, graph_of, smooth
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.arrays import by_rows
from ptn_jax.numerics.compact import CompactPoints
from ptn_jax.numerics.points import normalise, sample_rows

_NEAREST, _DECAY = 10, 6.0
_ROWS_AT_ONCE = 1024


def storage_for(count: int) -> type:
    """Return the type in which the coordinates of so many points are stored."""
    return np.float32 if count <= thresholds.MOST_IN_FLOAT32 else np.float16


def as_points(stored: np.ndarray) -> Any:
    """Return stored coordinates in a form that reads and multiplies as float32."""
    return CompactPoints(stored) if stored.dtype == np.float16 else stored


def _unit_rows(function: Callable[[slice], np.ndarray], count: int) -> Any:
    """Return `count` unit rows that `function` makes in blocks, in the type of `storage_for`."""

    def unit(rows: slice) -> np.ndarray:
        return normalise(function(rows))

    return as_points(by_rows(unit, count, _ROWS_AT_ONCE, storage_for(count)))


def _graph_among(points: np.ndarray, classes: int) -> scipy_csr.CsrGraph:
    """Return the k-NN graph of a sample of the pile."""
    graph = graph_of(points, np.ones(len(points), bool), classes)
    assert isinstance(graph, scipy_csr.CsrGraph)
    return graph


def _outline(points: np.ndarray, classes: int) -> Outline:
    """Return a sample of landmarks, with their graph and every point's edges to them."""
    count = np.clip(
        thresholds.LANDMARKS_PER_CLASS * classes, thresholds.LEAST_LANDMARKS, thresholds.LARGE_PILE
    )
    rows = sample_rows(len(points), count)
    graph = _graph_among(points[rows], classes)
    return Outline(landmarks.build(points, rows, _NEAREST, _DECAY), graph)


def in_metric(
    features: Any, plain: Any, metric: np.ndarray, classes: int, recipe: Recipe
) -> Geometry:
    """Return what `geometry.in_metric` does, with an outline, and smoothing at most a sample."""
    count = len(plain)
    points = _unit_rows(lambda block: plain[block] @ metric.T, count)
    outline = _outline(points, classes)
    rows = sample_rows(
        count, max(thresholds.SMOOTHED_PER_CLASS * classes, thresholds.LEAST_SMOOTHED)
    )
    sample = points[rows]
    graph = _graph_among(sample, classes)
    in_graph = np.ascontiguousarray(smooth(graph, sample, graph.valid, recipe.smoothing))
    if len(rows) == count:
        return Geometry(features, plain, points, normalise(in_graph), graph, outline)
    joined = landmarks.build(points, rows, _NEAREST, _DECAY)

    def smoothed(block: slice) -> np.ndarray:
        """Take one more step of `smooth`, from the sample to these points."""
        around = joined.weights[block] @ in_graph
        return (1 - recipe.smoothing) * points[block] + recipe.smoothing * around

    return Geometry(features, plain, points, _unit_rows(smoothed, count), joined, outline)


def _task_on(outline: Outline, geometry: Geometry, examples: Examples) -> tuple[Geometry, Examples]:
    """Return the smaller task whose points are the examples and then the landmarks."""
    from scipy.sparse import block_array

    count, rows = len(examples.rows), np.r_[examples.rows, outline.landmarks.rows]
    edges = outline.landmarks.weights[examples.rows] * outline.graph.degree.mean()
    weights = block_array([[None, edges], [edges.T, outline.graph.weights]], format="csr")
    is_free = np.arange(len(rows)) >= count
    graph = scipy_csr.of_weights(weights, np.ones(len(rows), bool))
    features, plain, points, smoothed, *_ = geometry
    return (
        Geometry(features[rows], plain[rows], points[rows], smoothed[rows], graph),
        examples._replace(rows=np.arange(count), is_free=is_free, is_query=examples.is_query[rows]),
    )


def refine(geometry: Geometry, examples: Examples, recipe: Recipe) -> centres.Refined:
    """Return `centres.refine` of the outline, extended from the landmarks to every point.

    Whether a point is an outlier is still judged by its own features.
    """
    assert geometry.outline is not None
    on_outline = centres.refine(*_task_on(geometry.outline, geometry, examples), recipe)
    poisson, logits = (
        geometry.outline.landmarks.extend(scores[:, len(examples.rows) :])
        for scores in (on_outline.poisson, on_outline.logits)
    )
    typicality = membership.typicality(examples, geometry.features, poisson)
    none_of_these = membership.none_of_these(examples, geometry.graph, poisson, typicality)
    return centres.Refined(poisson, logits, none_of_these, on_outline.skew)
