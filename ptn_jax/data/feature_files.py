"""This module reads and writes our `.npz` feature files, and reads PT-MAP's `output.plk`.

iLPC and protoLP share that format.
"""

import enum
import json
import struct
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.data import signatures
from ptn_jax.data.arrays import MAX_BYTES, checked_features, is_unlabeled
from ptn_jax.data.collection import Collection, number_classes
from ptn_jax.data.layouts import unpickling
from ptn_jax.data.trees.tree import open_file
from ptn_jax.errors import InputError, reading
from ptn_jax.system import files, paths

VERSION = 1

_ZIP_HEADER = struct.Struct("<26xHH")  # it ends in the lengths of two fields that follow it


class Exposure(enum.IntEnum):
    """This says what an encoder's training knew of an image."""

    NONE = 0
    TRANSFERRED_ON = 1  # It saw the image, without a label.
    TRAINED_CLASS = 2  # It saw labelled images of the same class.


@dataclass(frozen=True)
class Features:
    """This holds the content of a feature file: a row for each image, and any labels."""

    source: str
    values: np.ndarray
    labels: np.ndarray | None  # −1 is unlabeled
    class_names: tuple[str, ...]
    made_by: dict[str, Any] = field(default_factory=dict)  # what `ptn embed` knew of the encoder
    exposure: np.ndarray | None = None  # each row's `Exposure`, if `ptn embed` wrote it


def load_arrays(
    path: Path, version: int = VERSION, skip: tuple[str, ...] = ()
) -> dict[str, np.ndarray]:
    """Return the arrays of an `.npz` by name, or raise if its format is later than `version`."""
    with reading(path, ".npz file"), open_file(path) as stream:
        head = stream.read(signatures.HEAD_BYTES)
        signatures.refuse_impostor(path, head)
        if signatures.kind(head) != "zip":
            raise InputError(f"{path} is not an .npz file, or its start is damaged.")
        archive = zipfile.ZipFile(stream)
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        names = [name for name in names if name.removesuffix(".npy") not in skip]
        if sum(archive.getinfo(name).file_size for name in names) > MAX_BYTES:
            raise InputError(f"{path} is too large: it may unpack to {MAX_BYTES // 2**30} GiB.")
        arrays = {}
        for name in names:
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = _read_array(f"{name} in {path}", member)
        if arrays.pop("version", version) > version:
            raise InputError(f"{path} was written by a newer ptn-jax. Upgrade to open it.")
        return arrays


def _read_header(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return an array's shape, whether it is in Fortran's order, and its type."""
    npy = np.lib.format
    is_first = npy.read_magic(stream) == (1, 0)
    return (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)


def _read_array(name: str, member: Any) -> np.ndarray:
    """Return one array of an `.npz`.

    pandas saves names as pickled objects. Those go through our unpickler, which runs no code.
    """
    *_, dtype = _read_header(member)
    if dtype.hasobject:
        return np.asarray(unpickling.load(name, member))
    member.seek(0)
    return np.lib.format.read_array(member)


def mapped(path: Path, name: str) -> np.ndarray:
    """Return an array of floats in an `.npz`. It stays on disk, unless the file is compressed."""
    with path.open("rb") as stream:
        member = zipfile.ZipFile(stream).getinfo(f"{name}.npy")
        if member.compress_type != zipfile.ZIP_STORED:
            return load_arrays(path)[name]
        stream.seek(member.header_offset)
        stream.seek(sum(_ZIP_HEADER.unpack(stream.read(_ZIP_HEADER.size))), 1)
        shape, is_fortran, dtype = _read_header(stream)
        if dtype.kind != "f":
            raise InputError(f"{name} in {path} must be floats, not {dtype}.")
        return np.memmap(path, dtype, "r", stream.tell(), shape, "F" if is_fortran else "C")


def _texts(array: np.ndarray) -> list[str]:
    return [item.decode() if isinstance(item, bytes) else str(item) for item in array.tolist()]


def _from_arrays(path: Path, arrays: dict[str, np.ndarray]) -> Features:
    """Return the features in a file's arrays, with their labels checked and numbered."""
    if "features" not in arrays:
        raise InputError(f"{path} has no `features` array. It has: {', '.join(arrays) or 'none'}.")
    values, labels = checked_features(str(path), arrays["features"]), arrays.get("labels")
    if labels is None:
        return Features(str(path), values, None, ())
    if labels.shape not in ((len(values),), (len(values), 1)):
        raise InputError(f"{path} has {len(values)} features, but labels of shape {labels.shape}.")
    known = ~is_unlabeled(labels.ravel())
    labels = labels.ravel()[known]
    if labels.dtype.kind == "f":
        if not (np.isfinite(labels) & (labels == labels.round())).all():
            raise InputError(f"The labels in {path} must be whole numbers or names.")
        labels = labels.astype(int)
    if "class_names" in arrays and labels.dtype.kind in "iu" and len(labels):
        names = _texts(arrays["class_names"])
        if labels.min() < 0 or labels.max() >= len(names):
            raise InputError(f"{path} has labels outside its {len(names)} class_names.")
        if len(set(names)) == len(names):
            labels = np.array(names)[labels]
    numbers = np.full(len(values), -1, np.int32)
    numbers[known], classes = number_classes(_texts(labels))
    return Features(str(path), values, numbers, classes)


def _from_pickle(path: Path, content: Any) -> Features:
    """Return the features in a pickled dict, which is keyed by class or by array name."""
    if isinstance(content, dict) and "features" in content:
        return _from_arrays(path, {str(key): np.asarray(item) for key, item in content.items()})
    if not isinstance(content, dict) or content.keys() & {"data", "image_data", "labels"}:
        raise InputError(
            f"{path} is a pickle, but not a dict from each class to its feature vectors. "
            "If it holds images, give it to --data."
        )
    rows = [np.ravel(row) for vectors in content.values() for row in vectors]
    labels = [str(name) for name, vectors in content.items() for _ in vectors]
    features = checked_features(str(path), rows)
    return _from_arrays(path, {"features": features, "labels": np.array(labels)})


def read(path: Path) -> Features:
    """Return the content of a feature file of either format, without its views."""
    with reading(path, "feature file"), open_file(path) as stream:
        if signatures.kind(stream.read(signatures.HEAD_BYTES)) == "pickle":
            stream.seek(0)
            return _from_pickle(path, unpickling.load(str(path), stream))
        arrays = load_arrays(path, skip=("views", "contents"))
        made_by = json.loads(arrays["made_by"].item()) if "made_by" in arrays else {}
        features, exposure = _from_arrays(path, arrays), arrays.get("exposure")
        if exposure is not None and exposure.shape != (len(features.values),):
            raise InputError(f"{path} must have one `exposure` for each row of its features.")
        return replace(features, made_by=dict(made_by), exposure=exposure)


def save_arrays(path: Path, version: int, **arrays: Any) -> None:
    """Write arrays and their format's version as an `.npz`, which appears whole or not at all."""
    with files.atomic(path) as draft, draft.open("wb") as stream:
        np.savez(stream, version=version, **arrays)


def has_arrays(*names: str) -> paths.Recogniser:
    """Return a test of whether a file is one of our `.npz` files, with all of these arrays."""

    def matches(path: Path) -> bool:
        with zipfile.ZipFile(path) as archive:
            return {f"{name}.npy" for name in ("version", *names)} <= set(archive.namelist())

    return matches


is_ours = has_arrays("features", "paths")


def write(path: Path, images: Collection, **arrays: Any) -> None:
    """Write a feature file of these arrays, with the images' paths and any labels."""
    classes = (
        {}
        if images.labels is None
        else {"labels": images.labels, "class_names": images.class_names}
    )
    save_arrays(path, VERSION, paths=list(images.names), **classes, **arrays)
