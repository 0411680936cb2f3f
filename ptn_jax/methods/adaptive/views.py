"""From several views of each point to a few geometries, each of which blends them otherwise.

It runs in NumPy, on blocks of rows, so that the views of a large pile can stay on disk.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ptn_jax.graph.arrays import inverse_cholesky, plus_diagonal
from ptn_jax.graph.points import TINY, Points, normalise
from ptn_jax.methods.adaptive import geometry
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.recipe import BLENDS, Blend, Recipe

_MOST_POINTS_TO_LEARN_FROM = 20_000
_MOST_VALUES_TO_LEARN_FROM = 2**26
_MOST_POINTS_FOR_ALL_BLENDS = 50_000
_VALUES_AT_ONCE = 2**22

# Arrays of points × views × width: of the images, and then of any augmentations of them.
Augmented = Sequence[np.ndarray]

# Beside a transfer it is also kept without the augmentations, which are small and can lose detail.
_UNADAPTED = BLENDS[1]


def _scales(blend: Blend, views: int) -> np.ndarray:
    """The roots of the views' shares."""
    shares = np.exp(-blend.decay * np.linspace(0, 1, views))
    shares *= (1 - blend.first) / shares.sum()
    shares[0] += blend.first
    return np.sqrt(shares.astype(np.float32))


class Projection(NamedTuple):
    """The map from a point's views to its coordinates in a geometry."""

    centres: np.ndarray  # the augmentations that it uses × views × width
    matrix: np.ndarray  # coordinates × (views · width)

    def __call__(self, augmented: Augmented, dtype: type = np.float32) -> np.ndarray:
        blocks = _centred_blocks(augmented, self.centres, dtype)
        return np.concatenate([normalise(block @ self.matrix.T) for block in blocks])


class Reduced(NamedTuple):
    """One of each for each blend. The views themselves are not needed beyond this."""

    features: list[np.ndarray]
    plains: list[np.ndarray]
    projections: list[Projection]


class Learned(NamedTuple):
    """One of each for each blend."""

    geometries: list[Geometry]
    metrics: list[np.ndarray]
    projections: list[Projection]  # to the plain points, before the metric

    def to_points(self, blend: int) -> Projection:
        projection = self.projections[blend]
        return projection._replace(matrix=self.metrics[blend] @ projection.matrix)


def normalized(views: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """Power-normalised, after a scaling that keeps huge and tiny values from being lost."""
    scaled: np.ndarray = np.array(views, dtype)
    if views.dtype != np.float16:
        largest = np.abs(scaled).max(-1, keepdims=True)
        scaled /= np.where(largest > 0, largest, 1)
    return np.asarray(geometry.power_normalize(scaled))


def _slices(views: np.ndarray) -> list[slice]:
    size = max(_VALUES_AT_ONCE // views[0].size, 1)
    return [slice(start, start + size) for start in range(0, len(views), size)]


def _centred(views: np.ndarray, centre: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """Each view as a centred unit vector, side by side."""
    return normalise(normalized(views, dtype) - centre).reshape(len(views), -1)


def _centred_blocks(augmented: Augmented, centres: np.ndarray, dtype: type) -> Iterator[np.ndarray]:
    """The sum over a point's augmentations."""
    for rows in _slices(augmented[0]):
        pairs = zip(augmented[: len(centres)], centres, strict=True)
        yield functools.reduce(np.add, (_centred(v[rows], centre, dtype) for v, centre in pairs))


def _summed(views: np.ndarray, blend: Blend) -> np.ndarray:
    """Not centred, and no wider than one view."""
    scales = _scales(blend, views.shape[1])
    return np.concatenate([normalise(scales @ normalized(views[rows])) for rows in _slices(views)])


def sample_rows(count: int, most: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _invariance(
    augmented: Augmented, centres: np.ndarray, basis: np.ndarray, recipe: Recipe
) -> np.ndarray:
    """(I + λ S / tr S)^-½, with S the scatter between the augmentations of a point.

    It is the contrastive transfer in closed form: what a perturbation changes is not the class.
    """
    pairs = zip(augmented, centres, strict=True)
    points = np.stack([Projection(centre[None], basis)([views]) for views, centre in pairs])
    offsets = (points - points.mean(0)).reshape(-1, len(basis))
    scatter = offsets.T @ offsets
    strength = min(recipe.invariance, len(offsets) / 2)
    return inverse_cholesky(plus_diagonal(strength * scatter / (scatter.trace() + TINY), 1))


def _principal_projections(
    augmented: Augmented, blends: Sequence[Blend], directions: int, recipe: Recipe
) -> list[Projection]:
    count, view_count, width = augmented[0].shape
    most = min(_MOST_POINTS_TO_LEARN_FROM, _MOST_VALUES_TO_LEARN_FROM // (view_count * width))
    sample = [views[sample_rows(count, most)] for views in augmented]
    sums = [sum(normalized(views[rows]).sum(0) for rows in _slices(views)) for views in sample]
    centres = np.stack(sums) / len(sample[0])
    centred = np.concatenate(list(_centred_blocks(sample, centres, np.float32)))
    projections = []
    for blend in blends:
        scales = np.repeat(_scales(blend, view_count), width)
        basis = np.asarray(geometry.principal_directions(centred * scales, directions)) * scales
        if len(augmented) > 1:
            basis = _invariance(sample, centres, basis, recipe) @ basis
        projections.append(Projection(centres, basis))
    return projections


def _projected(augmented: Augmented, projections: list[Projection]) -> list[np.ndarray]:
    """By projections that share their centres, in one pass over the views."""
    plains = [np.empty((len(augmented[0]), len(own.matrix)), np.float32) for own in projections]
    blocks = _centred_blocks(augmented, projections[0].centres, np.float32)
    for rows, block in zip(_slices(augmented[0]), blocks, strict=True):
        for plain, projection in zip(plains, projections, strict=True):
            plain[rows] = normalise(block @ projection.matrix.T)
    return plains


def reduce(augmented: Augmented, classes: int, recipe: Recipe) -> Reduced:
    """The number of classes only sizes things."""
    count, view_count, _ = augmented[0].shape
    width = geometry.width_for(count, classes)
    is_small = count <= _MOST_POINTS_FOR_ALL_BLENDS
    blends: tuple[Blend, ...] = BLENDS if view_count > 1 and is_small else BLENDS[:1]
    projections = _principal_projections(augmented, blends, width, recipe)
    plains = _projected(augmented, projections)
    if len(augmented) > 1:
        blends += (_UNADAPTED,)
        projections += _principal_projections(augmented[:1], blends[-1:], width, recipe)
        plains += _projected(augmented, projections[-1:])
    # A second array as wide as the features would double a large pile's memory.
    features = [_summed(augmented[0], blend) for blend in blends] if is_small else plains
    return Reduced(features, plains, projections)


def in_own_metrics(reduced: Reduced, classes: int, recipe: Recipe) -> Learned:
    features, plains, projections = reduced
    count = len(plains[0])
    valid, sample = np.ones(count, bool), sample_rows(count, _MOST_POINTS_TO_LEARN_FROM)
    metrics = [
        geometry.learned_metric(own[sample], valid[sample], classes, recipe) for own in plains
    ]
    geometries = [
        geometry.in_metric(*parts, valid, classes, recipe)
        for parts in zip(features, plains, metrics, strict=True)
    ]
    return Learned(geometries, list(map(np.asarray, metrics)), projections)


def learn(augmented: Augmented, classes: int, recipe: Recipe) -> Learned:
    return in_own_metrics(reduce(augmented, classes, recipe), classes, recipe)


def wide(augmented: Augmented, plains: list[Points], recipe: Recipe) -> Points:
    """All the views alike, in as many coordinates as a large pile has. Labels can use them all."""
    alike = plains[min(len(BLENDS), len(plains)) - 1]
    if alike.shape[1] >= geometry.MOST_WIDTH:
        return alike
    projections = _principal_projections(augmented, BLENDS[-1:], geometry.MOST_WIDTH, recipe)
    return _projected(augmented, projections)[0]
