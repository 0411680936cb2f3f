"""These operations run on JAX's arrays and on NumPy's alike. docs/development.md says why.

JAX is imported only once one of its arrays turns up.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from ptn_jax.numerics.threads import in_threads, slices

if TYPE_CHECKING:
    import jax

    Array: TypeAlias = np.ndarray | jax.Array
else:
    Array = Any

State = TypeVar("State")

_MOST_INVERTED_DIRECTLY = 48
_SCORES_AT_ONCE = 2**18


def namespace(array: Array) -> Any:
    """Return the module that works on this array: `numpy` or `jax.numpy`."""
    return np if isinstance(array, np.ndarray | np.generic) else array.__array_namespace__()


def repeat(times: int, step: Callable[[State], State], state: State) -> State:
    """Return the state, an array or a tuple of them, after applying `step` so many times."""
    first: Any = state[0] if isinstance(state, tuple) else state
    if namespace(first) is not np:
        import jax

        return jax.lax.fori_loop(0, times, lambda _, state: step(state), state)
    for _ in range(times):
        state = step(state)
    return state


def square_root(values: Array) -> Array:
    """Return the roots, with a gradient of 0 at 0, where the true one would spread NaN."""
    if (xp := namespace(values)) is np:
        return np.sqrt(values)
    return xp.sqrt(xp.where(values == 0, 1, values)) * (values != 0)


def softmax(logits: Array, axis: int = 0) -> Array:
    """Return the softmax along an axis. The default is the classes, which are the rows."""
    # The floor keeps subnormal numbers, which are slow, out of later products.
    weights = namespace(logits).exp((logits - logits.max(axis, keepdims=True)).clip(-50))
    return weights / weights.sum(axis, keepdims=True)


def with_columns(array: Array, columns: Array, values: Array) -> Array:
    """Return a copy of the array in which some columns hold new values."""
    if not isinstance(array, np.ndarray):
        return array.at[..., columns].set(values)
    changed = array.copy(order="K")
    changed[..., columns] = values
    return changed


def by_rows(
    function: Callable[[slice], Array], count: int, size: int, dtype: type | None = None
) -> np.ndarray:
    """Return an array of `count` rows, of which `function` makes `size` at a time.

    The blocks are shared among the cores, and a small block stays in its core's cache.
    """
    if count <= size:
        return np.asarray(function(slice(0, count)), dtype)
    first = function(slice(0, 1))
    result = np.empty((count, *first.shape[1:]), dtype or first.dtype)

    def fill(rows: slice) -> None:
        result[rows] = function(rows)

    in_threads(fill, slices(count, size))
    return result


def in_blocks(function: Callable[[Array], Array], rows: Array, size: int) -> Array:
    """Return `function(rows)`, which NumPy works out on `size` rows at a time.

    The function must treat each row on its own.
    """
    if namespace(rows) is not np:
        return function(rows)
    return by_rows(lambda some: function(rows[some]), len(rows), size)


def by_points(function: Callable[..., Array], scores: Array, *others: Array) -> Array:
    """Return `function(scores, *others)`, which NumPy works out on some points at a time.

    Points are the columns, and the function must treat each on its own.
    """
    if namespace(scores) is not np:
        return function(scores, *others)

    def of_columns(columns: slice) -> Array:
        return function(*(array[..., columns] for array in (scores, *others))).T

    return by_rows(of_columns, scores.shape[-1], -(-_SCORES_AT_ONCE // len(scores))).T


def _lower_inverse(lower: np.ndarray) -> np.ndarray:
    """Return the inverse of a lower triangular matrix, by inverting its two halves.

    SciPy can do this, but in a second BLAS, whose threads would fight NumPy's for the cores.
    """
    if len(lower) <= _MOST_INVERTED_DIRECTLY:
        return np.tril(np.linalg.inv(lower))
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half] = top = _lower_inverse(lower[:half, :half])
    inverse[half:, half:] = bottom = _lower_inverse(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


def inverse_cholesky(matrix: Array) -> Any:
    """Return L⁻¹, where L is lower triangular and L Lᵀ is the matrix."""
    if namespace(matrix) is not np:
        import jax.numpy as jnp
        from jax.scipy.linalg import solve_triangular

        identity = jnp.eye(len(matrix), dtype=matrix.dtype)
        return solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True)
    precise = np.asarray(matrix, float)
    try:
        lower = np.linalg.cholesky(precise)
    except np.linalg.LinAlgError:
        # Rounding, in sums over thousands of copies of one point, can leave it indefinite.
        lower = np.linalg.cholesky(plus_diagonal(precise, 1 - np.linalg.eigvalsh(precise)[0]))
    return _lower_inverse(lower).astype(matrix.dtype)


def plus_diagonal(matrix: Array, value: Array | float) -> Array:
    """Return the matrix with a value added to its diagonal."""
    xp = namespace(matrix)
    return matrix + xp.asarray(value, matrix.dtype) * xp.eye(len(matrix), dtype=matrix.dtype)
