"""This module streams a prepared tensorflow-datasets set from its files, for `--data=tfds:NAME`."""

import dataclasses
import os
import threading
from pathlib import Path
from typing import Any

import filelock
import tensorflow_datasets as tfds
from tensorflow_datasets.proto.tf_example_generated_pb2 import Example

from ptn_jax.data.collection import Collection, labelled
from ptn_jax.data.splits import Splits, split_called
from ptn_jax.errors import InputError, reading
from ptn_jax.system import buckets, files, paths
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import say

INFO = "dataset_info.json"  # A set is whole once it has this file.

_SCAN = 256  # records read at once while the labels are collected


def data_folder() -> Path:
    """Return the folder in which TFDS itself looks for prepared sets."""
    text = os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets"
    return buckets.path_of(paths.local_or_bucket("TFDS_DATA_DIR", text))


def _version(path: Path) -> list[int]:
    return [int(part) for part in path.name.split(".") if part.isdecimal()]


def _find(name: str) -> Path:
    """Return the folder of a set's newest version.

    The name is NAME[/CONFIG][:VERSION], or a path.
    """
    places = [] if buckets.holds(name) else [data_folder() / name.replace(":", "/")]
    for folder in (*places, buckets.path_of(os.path.expanduser(name))):
        for pattern in ("", "*/", "*/*/"):
            versions = [info.parent for info in buckets.glob(folder, pattern + INFO)]
            versions = [path for path in versions if "incomplete" not in path.name]
            if len({path.parent for path in versions}) > 1:
                configs = sorted({f"tfds:{name}/{path.parent.name}" for path in versions})
                raise InputError(f"tfds:{name} is several sets. Choose from: {', '.join(configs)}.")
            if versions and name:
                return max(versions, key=_version)
    if buckets.holds(name):
        raise InputError(f"{name} holds no prepared set: it has no {INFO}.")
    raise InputError(
        f"tfds:{name} is not prepared in {data_folder()}. "
        "Run `ptn prepare`, or set TFDS_DATA_DIR to the folder that holds it."
    )


def _on_disk(folder: Path) -> Path:
    """Return a set's folder, or the cached copy of one in a bucket, where random reads are slow."""
    if not buckets.holds(folder):
        return folder
    # A set that is prepared again has newer files, and so gets a new copy.
    copy = files.on_this_machine(folder / digest(buckets.stamps(folder))[:16])
    with files.writing(copy):
        copy.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(copy.with_name(".lock")):  # A host's other processes wait for it.
            if not copy.exists():
                say(f"Copying {folder} to {copy.parent}, once.")
                for outdated in copy.parent.glob("[!.]*"):
                    files.remove(outdated)
                with files.atomic(copy) as draft:
                    buckets.download(folder, draft)
    return copy


def _feature(name: str, info: Any, kind: type, usual: str) -> str:
    """Return the key under which a set's records hold their image, or their label."""
    keys = [key for key, feature in info.features.items() if isinstance(feature, kind)]
    if not keys:
        raise InputError(f"tfds:{name} has no {usual} feature, so it is no classification set.")
    return next((key for key in (*(info.supervised_keys or ()), usual) if key in keys), keys[0])


def _split(name: str, builder: Any, split: str) -> Collection | None:
    """Return a split's images, or None if it is empty. Only the labels are kept in memory."""
    image = _feature(name, builder.info, tfds.features.Image, "image")
    label = _feature(name, builder.info, tfds.features.ClassLabel, "label")
    records = builder.as_data_source(
        split=split, deserialize_method=tfds.core.decode.DeserializeMethod.RAW_BYTES
    )
    lock = threading.Lock()  # The readers open on first use, which is not safe across threads.

    def read_image(row: int) -> bytes:
        with lock:
            record = records[row]
        return Example.FromString(record).features.feature[image].bytes_list.value[0]

    numbers = [
        Example.FromString(record).features.feature[label].int64_list.value[0]
        for start in range(0, len(records), _SCAN)
        for record in records.__getitems__(range(start, min(start + _SCAN, len(records))))
    ]
    if not numbers:
        return None
    names = [f"{split}/{row}" for row in range(len(numbers))]
    rows = [row for row, number in enumerate(numbers) if number >= 0]
    if not rows:  # a test split whose labels are withheld
        return Collection(f"tfds:{name}", names, read_image)
    classes = builder.info.features[label].names
    known = labelled(
        source=f"tfds:{name}",
        names=[names[row] for row in rows],
        read=lambda place: read_image(rows[place]),
        labels=[classes[numbers[row]] for row in rows],
    )
    rest = [row for row, number in enumerate(numbers) if number < 0]
    unlabeled = Collection(known.source, names, read_image).take(rest)
    return dataclasses.replace(known, unlabeled=unlabeled if rest else None)


def read(name: str) -> Splits:
    """Return the splits of a prepared set, without importing TensorFlow."""
    folder = _find(name)
    if not buckets.glob(folder, "*.array_record*"):
        raise InputError(
            f"{folder} has no ArrayRecord files, and other formats need TensorFlow. "
            "Prepare it with file_format='array_record'."
        )
    local = _on_disk(folder)
    with reading(folder, "TFDS set"):
        builder = tfds.builder_from_directory(local)
        splits = {split_called(s) or s: _split(name, builder, s) for s in builder.info.splits}
    if not any(splits.values()):
        raise InputError(f"tfds:{name} holds no images.")
    return {split: images for split, images in splits.items() if images}
