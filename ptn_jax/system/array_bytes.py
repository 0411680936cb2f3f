"""Arrays as bytes, for the caches."""

import ast
import functools

import numpy as np


# np.save and np.load take longer than a small episode does, so a layout is worked out once.
@functools.cache
def _describe(dtype: np.dtype, shape: tuple[int, ...]) -> bytes:
    return repr((np.lib.format.dtype_to_descr(dtype), shape)).encode() + b"\n"


@functools.cache
def _layout(description: bytes) -> tuple[np.dtype, tuple[int, ...]]:
    dtype, shape = ast.literal_eval(description.decode())
    return np.lib.format.descr_to_dtype(dtype), shape


def encode(array: np.ndarray) -> bytes:
    return _describe(array.dtype, array.shape) + array.tobytes()


def decode(value: bytes) -> np.ndarray:
    end = value.index(b"\n")
    dtype, shape = _layout(value[:end])
    return np.frombuffer(value, dtype, offset=end + 1).reshape(shape)
