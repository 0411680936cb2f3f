"""This module loads pickles of arrays and containers, and refuses any that could run code."""

import codecs
import collections
import pickle
from typing import IO, Any

import numpy as np

from ptn_jax.errors import InputError, reading


class _Dtype:
    """This stands in for a pickled dtype, because a forged state could crash NumPy's own reader."""

    def __init__(self, code: str, *_: object) -> None:
        self.dtype = np.dtype(code)
        if self.dtype.kind not in "biufSUO":
            raise pickle.UnpicklingError(f"arrays of {code} are not supported")

    def __setstate__(self, state: tuple) -> None:
        self.dtype = self.dtype.newbyteorder(state[1])


def _from_buffer(raw: Any, dtype: _Dtype, shape: Any, order: Any = "C", *_: object) -> np.ndarray:
    """Return the array that a pickle describes by its raw content, type and shape."""
    if isinstance(raw, list):  # how arrays of objects are kept
        return np.fromiter(raw, object, len(raw)).reshape(shape)
    raw = raw.encode("latin1") if isinstance(raw, str) else raw
    return np.frombuffer(raw, dtype.dtype).reshape(shape, order=order)


class _Array:
    """This stands in for an array until its state has been read and checked."""

    def __init__(self, *_: object) -> None:
        self.array = np.empty(0)

    def __setstate__(self, state: tuple) -> None:
        shape, dtype, is_fortran, raw = state[-4:]
        self.array = _from_buffer(raw, dtype, shape, "F" if is_fortran else "C")


def _scalar(dtype: _Dtype, raw: Any) -> Any:
    return _from_buffer(raw, dtype, ()).item()


_NUMPY: dict[str, Any] = {
    "_reconstruct": _Array,
    "dtype": _Dtype,
    "scalar": _scalar,
    "_frombuffer": _from_buffer,
}
_OTHERS: dict[tuple[str, str], Any] = {
    ("collections", "defaultdict"): lambda *_: {},
    ("collections", "OrderedDict"): collections.OrderedDict,
    ("builtins", "list"): list,
    ("__builtin__", "list"): list,
    ("_codecs", "encode"): lambda text, _: codecs.encode(text, "latin1"),
}


# The base is written in Python, because a damaged memo index makes the C one allocate gigabytes.
class _Unpickler(pickle._Unpickler):
    """This unpickler builds only arrays, lists and dicts."""

    source: str
    dispatch = dict(pickle._Unpickler.dispatch)  # noqa: RUF012

    def load_bytearray8(self) -> None:
        """Read a bytearray as bytes. The original allocates any size that the file states."""
        self.load_binbytes8()  # type: ignore[attr-defined]

    dispatch[pickle.BYTEARRAY8[0]] = load_bytearray8  # type: ignore[assignment]

    def find_class(self, module: str, name: str) -> Any:
        """Return a safe stand-in for a name in the pickle, or refuse the file."""
        is_numpy = module.split(".")[0] == "numpy"
        if is_numpy and name == "ndarray":
            return None  # only ever an argument of `_reconstruct`
        if allowed := _NUMPY.get(name) if is_numpy else _OTHERS.get((module, name)):
            # A fresh wrapper, because a pickle can set attributes on what it is given.
            return lambda *arguments: allowed(*arguments)
        raise InputError(
            f"{self.source} is refused: it asks for {module[:60]}.{name[:60]}, which could run "
            "code, or it is damaged. Only pickles of arrays, lists and dicts are read."
        )


def _finished(value: Any, depth: int = 0) -> Any:
    """Swap the stand-ins for their arrays, and make byte keys text."""
    if isinstance(value, _Array):
        value = value.array
    if depth == 3:  # no layout goes deeper, and a pickle can hold itself
        return value
    if isinstance(value, dict):
        return {
            key.decode("latin1") if isinstance(key, bytes) else key: _finished(item, depth + 1)
            for key, item in value.items()
        }
    is_object_array = isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    if isinstance(value, list | tuple) or is_object_array:
        return [_finished(item, depth + 1) for item in value]
    return value


def load(source: str, stream: IO[bytes]) -> Any:
    """Return a pickle's content, with text for its byte keys. `source` names it in errors."""
    with reading(source, "pickle"):
        unpickler = _Unpickler(stream, encoding="latin1")  # Python 2's strings are bytes
        unpickler.source = source
        return _finished(unpickler.load())
