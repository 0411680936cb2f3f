"""This module stores the points of a very large pile in half the memory."""

from typing import Any

import numpy as np

from ptn_jax.numerics.arrays import by_rows
from ptn_jax.numerics.threads import in_threads, slices

_ROWS_AT_ONCE = 4096


class CompactPoints:
    """These unit rows are stored in float16, and are read and multiplied in float32."""

    __array_ufunc__ = None  # so that NumPy leaves `array @ points` to `__rmatmul__`

    def __init__(self, stored: np.ndarray) -> None:
        self._stored, self.shape = stored.astype(np.float16, copy=False), stored.shape

    def __array_namespace__(self) -> Any:
        return np

    def __len__(self) -> int:
        return len(self._stored)

    def __getitem__(self, rows: Any) -> np.ndarray:
        return self._stored[rows].astype(np.float32)

    def __matmul__(self, matrix: np.ndarray) -> np.ndarray:
        return by_rows(lambda rows: self[rows] @ matrix, len(self), _ROWS_AT_ONCE)

    def __rmatmul__(self, matrix: np.ndarray) -> np.ndarray:
        blocks = slices(len(self), _ROWS_AT_ONCE)
        return np.sum(in_threads(lambda rows: matrix[..., rows] @ self[rows], blocks), 0)
