"""The weights of the k-NN graph's edges, whichever form holds them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ptn_jax.numerics.arrays import Array, namespace

_ROUNDING = 1e-6  # of a squared distance between unit vectors
_ABOVE_THE_MEAN = 0.999  # of the mean, so that equal values are, however it is rounded


def directed(squared_distances: Array, squared_radius: Array, decay: float) -> Array:
    """exp(−decay |zᵢ − zⱼ|² / d_K(zᵢ)²) within the radius d_K, which duplicates can make zero."""
    xp = namespace(squared_distances)
    is_within = squared_distances <= squared_radius
    # An infinite distance, which stands for no edge, would make the gradient NaN.
    lengths = xp.where(is_within, squared_distances, 0)
    return xp.where(is_within, xp.exp(-decay * lengths / squared_radius.clip(_ROUNDING)), 0)


def of_nearest(squared_distances: np.ndarray, ends: np.ndarray, decay: float) -> np.ndarray:
    """`directed`, for each point's list of neighbours, in which an end of −1 is none."""
    radius = squared_distances.max(1, keepdims=True, where=ends >= 0, initial=0)
    return np.asarray(directed(np.where(ends >= 0, squared_distances, np.inf), radius, decay))


def above(weights: Array, usual: Array) -> Array:
    return weights * (weights >= _ABOVE_THE_MEAN * usual)


def strong(weights: Array, axis: int) -> Array:
    """Those of a point's edges, which lie along `axis`, that are above their mean."""
    usual = weights.sum(axis, keepdims=True) / (weights > 0).sum(axis, keepdims=True).clip(1)
    return above(weights, usual)


def symmetric(
    outgoing: Any, incoming: Any, one_sided: float | None, strong_both_ways: Callable[[], Any]
) -> Any:
    """From W and Wᵀ, as JAX's arrays or as SciPy's.

    The paper averages the two directions of an edge. With `one_sided`, an edge has the lesser of
    the two, so it must be mutual. To keep every point attached, its strong edges are added at that
    weight.
    """
    if one_sided is None:
        return (outgoing + incoming) * 0.5
    minimum = getattr(type(outgoing), "minimum", None) or namespace(outgoing).minimum
    return minimum(outgoing, incoming) + one_sided * strong_both_ways()
