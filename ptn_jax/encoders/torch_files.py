"""This module reads the tensors of a `torch.save` file, without PyTorch and without running code.

Both formats are a pickle whose tensors point into storages. In the zip format each storage is a
member of the archive. In the earlier one they follow the pickle.
"""

import collections
import dataclasses
import pickle
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ptn_jax.errors import InputError, reading

MAX_BYTES = 2**32

_MAGIC_NUMBER = 0x1950A86A20F9469CFC6C
_STORAGE_TYPES = {
    "FloatStorage": "<f4",
    "DoubleStorage": "<f8",
    "HalfStorage": "<f2",
    "BFloat16Storage": "bfloat16",
    "LongStorage": "<i8",
    "IntStorage": "<i4",
    "ShortStorage": "<i2",
    "CharStorage": "i1",
    "ByteStorage": "u1",
    "BoolStorage": "?",
}


@dataclasses.dataclass
class _Storage:
    """A storage holds the bytes that tensors point into. They are read after the pickle."""

    dtype: np.dtype
    content: bytes = b""


@dataclasses.dataclass
class Tensor:
    """This is a tensor as the file describes it. Its offset and strides count elements."""

    storage: _Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def values(self) -> np.ndarray:
        """Return the values in float32. NumPy checks that they lie inside the storage."""
        dtype, content = self.storage.dtype, self.storage.content
        strides = [stride * dtype.itemsize for stride in self.strides]
        array = np.ndarray(self.shape, dtype, content, self.offset * dtype.itemsize, strides)
        if array.nbytes > len(content):
            raise ValueError("a tensor is larger than its storage")
        return array.astype(np.float32)


class _Ignored:
    """This stands in for any other class or function that the file names, and does nothing."""

    def __init__(self, *_: Any, **__: Any) -> None:
        pass

    def _ignore(self, *_: Any) -> None:
        pass

    __setstate__ = __setitem__ = __call__ = append = extend = add = _ignore


_KNOWN_FUNCTIONS: dict[tuple[str, str], Any] = {
    ("collections", "OrderedDict"): collections.OrderedDict,
    ("torch._utils", "_rebuild_tensor"): Tensor,
    ("torch._utils", "_rebuild_tensor_v2"): lambda *parts: Tensor(*parts[:4]),
    ("torch._utils", "_rebuild_parameter"): lambda tensor, *_: tensor,
}


# The base is written in Python, because a damaged memo index makes the C one allocate gigabytes.
class _TensorUnpickler(pickle._Unpickler):
    """This unpickler builds tensors and plain containers, and ignores every other object."""

    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream, encoding="latin1")  # Python 2's strings are bytes.
        self.storages: dict[str, _Storage] = {}

    def find_class(self, module: str, name: str) -> Any:
        """Return a harmless stand-in for a name in the pickle, which is never imported."""
        if module in ("torch", "torch.cuda") and name in _STORAGE_TYPES:
            return name
        # These are fresh objects, because a pickle can set attributes on what it is given.
        if function := _KNOWN_FUNCTIONS.get((module, name)):
            return lambda *arguments: function(*arguments)
        return type("Ignored", (_Ignored,), {})

    def persistent_load(self, saved_id: Any) -> Any:
        """Return the storage that a tensor refers to, still empty."""
        if saved_id[0] != "storage":
            return saved_id[1]  # The earlier format also records the classes of modules.
        import ml_dtypes  # noqa: F401  # It gives NumPy bfloat16, and is slow to import.

        dtype = np.dtype(_STORAGE_TYPES[saved_id[1]])
        return self.storages.setdefault(saved_id[2], _Storage(dtype))


def _from_zip(path: Path, archive: zipfile.ZipFile) -> Any:
    """Return what a file in the zip format holds, with its storages filled."""
    pickles = [name for name in archive.namelist() if name.endswith("/data.pkl")]
    if not pickles:
        raise _not_of_torch(path)
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise _too_large(path)
    unpickler = _TensorUnpickler(archive.open(pickles[0]))
    saved, folder = unpickler.load(), pickles[0].removesuffix("data.pkl")
    for key, storage in unpickler.storages.items():
        storage.content = archive.read(f"{folder}data/{key}")
    return saved


def _from_stream(stream: IO[bytes]) -> Any:
    """Return what a file in the format before PyTorch 1.6 holds, with its storages filled."""
    for _ in ("magic number", "format version", "system"):
        _TensorUnpickler(stream).load()
    unpickler = _TensorUnpickler(stream)
    saved = unpickler.load()
    for key in _TensorUnpickler(stream).load():
        storage = unpickler.storages[key]
        size = int.from_bytes(stream.read(8), "little") * storage.dtype.itemsize
        storage.content = stream.read(min(size, MAX_BYTES))
        if len(storage.content) != size:
            raise EOFError("it ends inside a tensor")
    return saved


def _not_of_torch(path: Path) -> InputError:
    return InputError(
        f"--encoder={path} is not a file that `torch.save` wrote. If it is an archive or a web "
        "page, unpack it or download it again. For a Hugging Face model, give its folder."
    )


def _too_large(path: Path) -> InputError:
    return InputError(f"--encoder={path} is over the limit of {MAX_BYTES // 2**30} GiB.")


def load(path: Path) -> Any:
    """Return what was saved, with a `Tensor` for each tensor and nothing for other objects."""
    with reading(path, "PyTorch checkpoint"), path.open("rb") as stream:
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(path)
        head = stream.read(32)
        stream.seek(0)
        if head.startswith(b"PK"):
            return _from_zip(path, zipfile.ZipFile(stream))
        if _MAGIC_NUMBER.to_bytes(10, "little") not in head:
            raise _not_of_torch(path)
        return _from_stream(stream)
