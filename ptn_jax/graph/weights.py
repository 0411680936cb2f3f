"""This module weighs the edges of the k-NN graph, whichever form holds them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ptn_jax.numerics.arrays import Array, namespace

_ROUNDING = 1e-6  # the rounding error of a squared distance between unit vectors
# Slightly under 1, so that weights equal to the mean survive rounding.
_NEARLY_ONE = 0.999


def directed(squared_distances: Array, squared_radius: Array, decay: float) -> Array:
    """Return exp(−decay |zᵢ − zⱼ|² / d_K(zᵢ)²) within the radius d_K, and 0 beyond it.

    The radius has a floor, because duplicates can make it zero.
    """
    xp = namespace(squared_distances)
    is_within = squared_distances <= squared_radius
    # An infinite distance, which stands for no edge, would make the gradient NaN.
    lengths = xp.where(is_within, squared_distances, 0)
    return xp.where(is_within, xp.exp(-decay * lengths / squared_radius.clip(_ROUNDING)), 0)


def of_nearest(squared_distances: np.ndarray, ends: np.ndarray, decay: float) -> np.ndarray:
    """Return the `directed` weights of each point's list of neighbours. An end of −1 gets 0."""
    radius = squared_distances.max(1, keepdims=True, where=ends >= 0, initial=0)
    return np.asarray(directed(np.where(ends >= 0, squared_distances, np.inf), radius, decay))


def at_least_mean(weights: Array, mean_weight: Array) -> Array:
    """Return the weights, with 0 in place of those that are below their point's mean weight."""
    return weights * (weights >= _NEARLY_ONE * mean_weight)


def strong(weights: Array, axis: int) -> Array:
    """Return each point's strong edges: those along `axis` that weigh at least their mean."""
    mean_weight = weights.sum(axis, keepdims=True) / (weights > 0).sum(axis, keepdims=True).clip(1)
    return at_least_mean(weights, mean_weight)


def symmetric(
    outgoing: Any, incoming: Any, one_sided: float | None, strong_both_ways: Callable[[], Any]
) -> Any:
    """Return symmetric weights from W and Wᵀ, which are JAX's arrays or SciPy's.

    Without `one_sided`, an edge has the mean of its two directions, as in the paper. With it, an
    edge has the lesser of the two, so both ends must have chosen it. To keep every point attached,
    its strong edges are then added, multiplied by `one_sided`.
    """
    if one_sided is None:
        return (outgoing + incoming) * 0.5
    minimum = getattr(type(outgoing), "minimum", None) or namespace(outgoing).minimum
    return minimum(outgoing, incoming) + one_sided * strong_both_ways()
