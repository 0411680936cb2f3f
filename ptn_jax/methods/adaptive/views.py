"""Step 1 blends each point's views in a few ways, and step 2 makes a geometry of each blend.

It runs in NumPy, on blocks of rows, so that the views of a large pile can stay on disk.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ptn_jax.methods.adaptive import geometry, large, thresholds
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.recipe import BLENDS, Blend, Recipe
from ptn_jax.numerics.arrays import by_rows, inverse_cholesky, plus_diagonal
from ptn_jax.numerics.points import TINY, Points, normalise, sample_rows
from ptn_jax.numerics.threads import holding_cores, in_threads, slices

_MOST_VALUES_TO_LEARN_FROM = 2**26
_VALUES_AT_ONCE = 2**19
_LEAST_PROJECTED_AT_ONCE = 256  # a product with fewer points is slow

# Each array is points × views × width. The first is of the images, and any others of augmentations.
Augmented = Sequence[np.ndarray]

# Augmentations are small and can lose detail, so one blend is also kept without them.
_UNADAPTED = BLENDS[1]


def _scales(blend: Blend, views: int) -> np.ndarray:
    """Return the factor of each view in a blend: the square root of its share."""
    shares = np.exp(-blend.decay * np.linspace(0, 1, views))
    shares *= (1 - blend.first) / shares.sum()
    shares[0] += blend.first
    return np.sqrt(shares.astype(np.float32))


class Projection(NamedTuple):
    """A projection maps a point's views to its coordinates in a geometry."""

    centres: np.ndarray  # the augmentations that it uses × views × width
    matrix: np.ndarray  # coordinates × (views · width)

    def __call__(self, augmented: Augmented, dtype: type = np.float32) -> np.ndarray:
        """Return the points' coordinates, as unit rows."""
        return _projected(augmented, [self], dtype)[0][:]


class Reduced(NamedTuple):
    """This holds step 1's result, with an entry for each blend. Step 2 needs no views."""

    features: Sequence[Points]
    plains: Sequence[Points]
    projections: list[Projection]


class Learned(NamedTuple):
    """This holds step 2's result, with an entry for each blend."""

    geometries: list[Geometry]
    metrics: list[np.ndarray]
    projections: list[Projection]  # to the plain points, before the metric

    def to_points(self, blend: int) -> Projection:
        """Return the projection from views to a blend's coordinates in its learned metric."""
        projection = self.projections[blend]
        return projection._replace(matrix=self.metrics[blend] @ projection.matrix)


def normalized(views: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """Return the views power-normalised, after a scaling that saves huge and tiny values."""
    scaled: np.ndarray = np.array(views, dtype)
    if views.dtype != np.float16:
        largest = np.abs(scaled).max(-1, keepdims=True)
        scaled /= np.where(largest > 0, largest, 1)
    return np.asarray(geometry.power_normalize(scaled))


def _block_size(views: np.ndarray) -> int:
    """Return how many points' views to work on at once."""
    return max(_VALUES_AT_ONCE // views[0].size, 1)


def _by_rows(function: Callable[[slice], np.ndarray], views: np.ndarray) -> np.ndarray:
    return by_rows(function, len(views), _block_size(views))


def _mean(views: np.ndarray) -> np.ndarray:
    """Return the mean over the points of each normalised view."""
    blocks = slices(len(views), _block_size(views))
    return np.sum(in_threads(lambda rows: normalized(views[rows]).sum(0), blocks), 0) / len(views)


def _centred(
    augmented: Augmented, rows: slice, centres: np.ndarray, dtype: type = np.float32
) -> np.ndarray:
    """Return each view as a centred unit vector, side by side, summed over the augmentations."""
    pairs = zip(augmented[: len(centres)], centres, strict=True)
    parts = (normalise(normalized(views[rows], dtype) - centre) for views, centre in pairs)
    total = functools.reduce(np.add, parts)
    return total.reshape(len(total), -1)


def _summed(views: np.ndarray, blends: Sequence[Blend]) -> list[np.ndarray]:
    """Return each blend's weighted sum of the views, which is not centred and is one view wide."""
    scales = np.stack([_scales(blend, views.shape[1]) for blend in blends])
    sums = _by_rows(lambda rows: normalise(scales @ normalized(views[rows])), views)
    return list(sums.swapaxes(0, 1))


def _invariance(
    augmented: Augmented, centres: np.ndarray, basis: np.ndarray, recipe: Recipe
) -> np.ndarray:
    """Return (I + λ S / tr S)^-½, with S the scatter between the augmentations of a point.

    It is the contrastive transfer in closed form: what an augmentation changes is not the class.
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
    """Return each blend's projection onto its principal directions, learned from a sample."""
    count, view_count, width = augmented[0].shape
    most = min(
        thresholds.MOST_POINTS_TO_LEARN_FROM, _MOST_VALUES_TO_LEARN_FROM // (view_count * width)
    )
    sample = [views[sample_rows(count, most)] for views in augmented]
    centres = np.stack([_mean(views) for views in sample])
    centred = _by_rows(lambda rows: _centred(sample, rows, centres), sample[0])
    projections = []
    for blend in blends:
        scales = np.repeat(_scales(blend, view_count), width)
        basis = np.asarray(geometry.principal_directions(centred, directions, scales)) * scales
        if len(augmented) > 1:
            basis = _invariance(sample, centres, basis, recipe) @ basis
        projections.append(Projection(centres, basis))
    return projections


def _projected(
    augmented: Augmented, projections: list[Projection], dtype: type = np.float32
) -> list[np.ndarray]:
    """Return the coordinates under each projection, in one pass. They must share their centres."""

    def project(rows: slice) -> np.ndarray:
        centred = _centred(augmented, rows, projections[0].centres, dtype)
        return np.stack([normalise(centred @ projection.matrix.T) for projection in projections], 1)

    size = max(_block_size(augmented[0]), _LEAST_PROJECTED_AT_ONCE)
    count = len(augmented[0])
    coordinates = by_rows(
        project, count, size, large.storage_for(count) if dtype is np.float32 else dtype
    )
    return [large.as_points(of_blend) for of_blend in coordinates.swapaxes(0, 1)]


def reduce(augmented: Augmented, classes: int, recipe: Recipe) -> Reduced:
    """Return each blend's principal coordinates (step 1). `classes` only sets their width."""
    count, view_count, _ = augmented[0].shape
    width = geometry.width_for(count, classes)
    is_small = count < thresholds.LARGE_PILE
    blends: tuple[Blend, ...] = BLENDS if view_count > 1 and is_small else BLENDS[:1]
    projections = _principal_projections(augmented, blends, width, recipe)
    plains = _projected(augmented, projections)
    if len(augmented) > 1:
        blends += (_UNADAPTED,)
        projections += _principal_projections(augmented[:1], blends[-1:], width, recipe)
        plains += _projected(augmented, projections[-1:])
    # Where memory is short, the plain points stand for the features. They show fewer outliers.
    has_room = large.storage_for(count) is np.float32
    return Reduced(_summed(augmented[0], blends) if has_room else plains, plains, projections)


@holding_cores()
def in_own_metrics(reduced: Reduced, classes: int, recipe: Recipe) -> Learned:
    """Learn a metric for each blend, and return the geometries under them (step 2)."""
    features, plains, projections = reduced
    count = len(plains[0])
    valid, sample = np.ones(count, bool), sample_rows(count, thresholds.MOST_POINTS_TO_LEARN_FROM)
    metrics = [
        np.asarray(geometry.learned_metric(plain[sample], valid[sample], classes, recipe))
        for plain in plains
    ]
    geometries = [
        geometry.in_metric(blend_features, plain, metric, valid, classes, recipe)
        if count < thresholds.LARGE_PILE
        else large.in_metric(blend_features, plain, metric, classes, recipe)
        for blend_features, plain, metric in zip(features, plains, metrics, strict=True)
    ]
    return Learned(geometries, metrics, projections)


def wide(augmented: Augmented, plains: list[Points], recipe: Recipe) -> Points:
    """Return step 9's coordinates: all views weighed alike, in the most directions ever kept.

    Many labels can make use of more directions than a small pile's geometries keep.
    """
    alike = plains[min(len(BLENDS), len(plains)) - 1]
    if alike.shape[1] >= geometry.MOST_WIDTH:
        return alike
    projections = _principal_projections(augmented, BLENDS[-1:], geometry.MOST_WIDTH, recipe)
    return _projected(augmented, projections)[0]
