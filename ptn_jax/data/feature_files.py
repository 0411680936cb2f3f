"""Feature files: our `.npz`, and the `output.plk` of PT-MAP, iLPC and protoLP."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.data import signatures, trees, unpickling
from ptn_jax.data.collection import Collection, number_classes
from ptn_jax.errors import InputError, reading
from ptn_jax.system import files

VERSION = 1

MAX_BYTES = 16 * 2**30  # unpacked: the arrays are held in memory


@dataclass(frozen=True)
class Features:
    source: str
    values: np.ndarray
    labels: np.ndarray | None
    class_names: tuple[str, ...]


def checked_features(name: str, values: Any) -> np.ndarray:
    """Rows of finite numbers, as float32."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {name} have different widths.") from None
    if array.dtype.kind not in "fiub" and array.dtype.name != "bfloat16":
        raise InputError(f"{name} must hold numbers, not {array.dtype.name}.")
    if array.ndim != 2 or array.shape[1] == 0:
        raise InputError(f"{name} must be rows of features (n × d), not of shape {array.shape}.")
    with np.errstate(over="ignore"):
        array = array.astype(np.float32, copy=False)
    if len(bad := np.flatnonzero(~np.isfinite(array).all(1))):
        raise InputError(
            f"{name} has NaN or infinite features in {len(bad)} of its rows, first in row "
            f"{bad[0]}. Remove those rows or embed them again."
        )
    return array


def load_arrays(path: Path, version: int = VERSION) -> dict[str, np.ndarray]:
    """The arrays of an `.npz`, refused if its format is later than `version`."""
    with reading(path, ".npz file"), trees.open_file(path) as stream:
        head = stream.read(signatures.HEAD_BYTES)
        signatures.refuse_impostor(path, head)
        if signatures.kind(head) != "zip":
            raise InputError(f"{path} is not an .npz file, or its start is damaged.")
        archive = zipfile.ZipFile(stream)
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path} is too large: it may unpack to {MAX_BYTES // 2**30} GiB.")
        arrays = {}
        for name in [name for name in archive.namelist() if name.endswith(".npy")]:
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = _read_array(f"{name} in {path}", member)
        if arrays.pop("version", version) > version:
            raise InputError(f"{path} was written by a newer ptn-jax. Upgrade to open it.")
        return arrays


def _read_array(name: str, member: Any) -> np.ndarray:
    """pandas saves names as pickled objects, which go through our unpickler and not NumPy's."""
    npy = np.lib.format
    is_first = npy.read_magic(member) == (1, 0)
    *_, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(member)
    if dtype.hasobject:
        return np.asarray(unpickling.load(name, member))
    member.seek(0)
    return npy.read_array(member)


def _texts(array: np.ndarray) -> list[str]:
    return [item.decode() if isinstance(item, bytes) else str(item) for item in array.tolist()]


def _from_arrays(path: Path, arrays: dict[str, np.ndarray]) -> Features:
    if "features" not in arrays:
        raise InputError(f"{path} has no `features` array. It has: {', '.join(arrays) or 'none'}.")
    values, labels = checked_features(str(path), arrays["features"]), arrays.get("labels")
    if labels is None:
        return Features(str(path), values, None, ())
    if labels.shape not in ((len(values),), (len(values), 1)):
        raise InputError(f"{path} has {len(values)} features, but labels of shape {labels.shape}.")
    labels = labels.ravel()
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
    return Features(str(path), values, *number_classes(_texts(labels)))


def _from_pickle(path: Path, content: Any) -> Features:
    if isinstance(content, dict) and "features" in content:
        return _from_arrays(path, {str(key): np.asarray(item) for key, item in content.items()})
    if not isinstance(content, dict) or content.keys() & {"data", "image_data", "labels"}:
        raise InputError(
            f"{path} is a pickle, but not a dict from each class to its feature vectors. "
            "If it holds images, give it to --data."
        )
    rows = [np.ravel(row) for vectors in content.values() for row in vectors]
    labels = [name for name, vectors in content.items() for _ in vectors]
    return Features(str(path), checked_features(str(path), rows), *number_classes(labels))


def read(path: Path) -> Features:
    with reading(path, "feature file"), trees.open_file(path) as stream:
        if signatures.kind(stream.read(signatures.HEAD_BYTES)) == "pickle":
            stream.seek(0)
            return _from_pickle(path, unpickling.load(str(path), stream))
        return _from_arrays(path, load_arrays(path))


def save_arrays(path: Path, version: int, **arrays: Any) -> None:
    with files.atomic(path) as draft, draft.open("wb") as stream:
        np.savez(stream, version=version, **arrays)


def write(path: Path, features: np.ndarray, images: Collection) -> None:
    classes = (
        {}
        if images.labels is None
        else {"labels": images.labels, "class_names": images.class_names}
    )
    save_arrays(path, VERSION, features=features, paths=list(images.names), **classes)
