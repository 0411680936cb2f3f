"""These functions work on rows of features, some of which may be padding."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, ParamSpec, TypeVar, overload

import numpy as np
from jaxtyping import Float

from ptn_jax.numerics.arrays import Array, namespace

if TYPE_CHECKING:
    import jax

Points = Float[Array, "m d"]
Scores = Float[Array, "classes m"]  # classes as rows: the long axis is the one that vectorises

TINY = 1e-12

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Return the function with every matrix product inside it done in float32.

    TPUs otherwise round the inputs to bfloat16, and GPUs to TF32. That is more than the distance
    between near-duplicates, and it leaves a Gram matrix without a Cholesky factor.
    """
    import jax

    @functools.wraps(function)
    def precise(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **keywords)

    return precise


@overload
def normalise(points: np.ndarray) -> np.ndarray: ...
@overload
def normalise(points: "jax.Array") -> "jax.Array": ...
def normalise(points: Array) -> Array:
    """Return the rows at unit length. A zero row stays zero, with a finite gradient."""
    if isinstance(points, np.ndarray):
        return points / np.sqrt(np.einsum("...d,...d->...", points, points) + TINY**2)[..., None]
    from jax.lax import rsqrt

    return points * rsqrt((points * points).sum(-1, keepdims=True) + TINY**2)


def mean(points: Points, weights: Array) -> Array:
    """Return the points' mean under a mask or weights, or one mean for each row of weights."""
    weights = weights.astype(points.dtype)
    return (weights / weights.sum(-1, keepdims=True).clip(TINY)) @ points


def squared_distances(first: Points, second: Points) -> "jax.Array":
    """Return the squared distance from each row of `first` to each row of `second`."""
    squared_lengths = (first * first).sum(-1)[:, None] + (second * second).sum(-1)
    return namespace(first).maximum(squared_lengths - 2 * first @ second.T, 0)


def one_hot(labels: Array, classes: int) -> "jax.Array":
    """Return the labels as one-hot columns. The label −1 gives a column of zeros."""
    import jax

    return jax.nn.one_hot(labels, classes, axis=0)


def sample_rows(count: int, most: int) -> np.ndarray:
    """Return at most `most` of the numbers below `count`: random, sorted, and always the same."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def padded_size(size: int) -> int:
    """Round a size up, to one of four a doubling, so that similar inputs share a program."""
    step = max(32, 2 ** (size.bit_length() - 3))
    return -(-size // step) * step
