"""Operations that run on JAX's arrays and on NumPy's alike. docs/development.md says why."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

State = TypeVar("State")
Array: TypeAlias = np.ndarray | jax.Array


def namespace(array: Array) -> Any:
    return np if isinstance(array, np.ndarray | np.generic) else jnp


def repeat(times: int, step: Callable[[State], State], state: State) -> State:
    if namespace(jax.tree.leaves(state)[0]) is jnp:
        return jax.lax.fori_loop(0, times, lambda _, state: step(state), state)
    for _ in range(times):
        state = step(state)
    return state


def softmax(logits: Array, axis: int = 0) -> Array:
    """Over the classes, which are the rows."""
    # The floor keeps subnormal numbers, which are slow, out of later products.
    weights = namespace(logits).exp((logits - logits.max(axis, keepdims=True)).clip(-50))
    return weights / weights.sum(axis, keepdims=True)


def with_columns(array: Array, columns: Array, values: Array) -> Array:
    """A copy with some columns replaced."""
    if isinstance(array, jax.Array):
        return array.at[..., columns].set(values)
    changed = array.copy(order="K")
    changed[..., columns] = values
    return changed


def in_blocks(function: Callable[[Array], Array], rows: Array, size: int) -> Array:
    """A function of each row. NumPy takes `size` at a time, which stay in the cache."""
    if isinstance(rows, jax.Array):
        return function(rows)
    return np.concatenate([function(rows[i : i + size]) for i in range(0, len(rows), size)])


def inverse_cholesky(matrix: Array) -> Any:
    """L⁻¹, where L Lᵀ is the matrix."""
    if namespace(matrix) is jnp:
        identity = jnp.eye(len(matrix), dtype=matrix.dtype)
        return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(matrix), identity, lower=True)
    from scipy.linalg import lapack

    inverse, _ = lapack.dtrtri(np.linalg.cholesky(matrix.astype(float)), lower=True)
    return inverse.astype(matrix.dtype)


def plus_diagonal(matrix: Array, value: Array | float) -> Array:
    xp = namespace(matrix)
    return matrix + xp.asarray(value, matrix.dtype) * xp.eye(len(matrix), dtype=matrix.dtype)
