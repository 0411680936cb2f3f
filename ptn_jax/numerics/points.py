"""Operations on rows of features, some of which may be padding."""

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
    """Ask for float32 in every matrix product inside.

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
    """Rows of unit length. A zero row stays zero, with a finite gradient."""
    if isinstance(points, np.ndarray):
        return points / np.sqrt(np.einsum("...d,...d->...", points, points) + TINY**2)[..., None]
    from jax.lax import rsqrt

    return points * rsqrt((points * points).sum(-1, keepdims=True) + TINY**2)


def mean(points: Points, weights: Array) -> Array:
    """The mean under a mask or weights, or one mean for each row of them."""
    weights = weights.astype(points.dtype)
    return (weights / weights.sum(-1, keepdims=True).clip(TINY)) @ points


def squared_distances(first: Points, second: Points) -> "jax.Array":
    lengths = (first * first).sum(-1)[:, None] + (second * second).sum(-1)
    return namespace(first).maximum(lengths - 2 * first @ second.T, 0)


def one_hot(labels: Array, classes: int) -> "jax.Array":
    """Label −1 gives a column of zeros."""
    import jax

    return jax.nn.one_hot(labels, classes, axis=0)


def sample_rows(count: int, most: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def padded_size(size: int) -> int:
    """The next of four sizes per doubling, so that similar inputs share a compiled program."""
    step = max(32, 2 ** (size.bit_length() - 3))
    return -(-size // step) * step
