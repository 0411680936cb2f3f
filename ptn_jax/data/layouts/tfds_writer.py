"""This module writes any data that we can read as a tensorflow-datasets set, for `ptn prepare`."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import tensorflow_datasets as tfds
from array_record.python.array_record_module import ArrayRecordWriter
from tensorflow_datasets.proto.tf_example_generated_pb2 import Example

from ptn_jax.data import pixels
from ptn_jax.data.collection import Collection, class_order
from ptn_jax.data.layouts.tfds_reader import INFO, data_folder
from ptn_jax.data.splits import WHOLE, Splits
from ptn_jax.errors import InputError
from ptn_jax.system import buckets, files
from ptn_jax.system.messages import progress

VERSION = "1.0.0"


def _encoded(images: Collection, row: int) -> bytes:
    """Return an image's file as it is, if TFDS can decode that, or else a PNG of its pixels."""
    stored = images.content(row)
    with pixels.blaming(images, row):
        image, notes, sample_type = images.rendering.render(stored)
    is_ordinary = not (notes or sample_type or images.rendering.bands)
    if is_ordinary and isinstance(stored, bytes) and stored.startswith((b"\xff\xd8", b"\x89PNG")):
        return stored
    image.save(png := io.BytesIO(), "PNG")
    return png.getvalue()


def _records(images: Collection, classes: list[str]) -> Iterator[bytes]:
    """Yield each image and its label as a serialised `tf.train.Example`."""
    numbers = [classes.index(name) for name in images.class_names]
    for row, label in enumerate(images.require_labels()):
        example = Example()
        example.features.feature["image"].bytes_list.value.append(_encoded(images, row))
        example.features.feature["label"].int64_list.value.append(numbers[label])
        yield example.SerializeToString()


def _write_split(path: Path, images: Collection, classes: list[str]) -> None:
    """Write a split one record at a time. TFDS's builders would hold a gigabyte to shuffle."""
    # Training reads at random, and images are compressed already.
    writer = ArrayRecordWriter(str(path), "group_size:1,uncompressed")
    try:
        with progress(path.name, len(images), "image") as bar:
            for record in _records(images, classes):
                writer.write(record)
                bar.update()
        writer.close()
    except RuntimeError as error:  # how ArrayRecord reports a failed write
        raise OSError(str(error)) from error


def prepare(name: str, splits: Splits) -> Path:
    """Write the set where `--data=tfds:NAME` will look for it, and return that folder."""
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(f"--name takes lower-case letters, digits and underscores, not {name!r}.")
    folder = data_folder() / name / VERSION
    splits = {"train" if split == WHOLE else split: images for split, images in splits.items()}
    classes = sorted({c for images in splits.values() for c in images.class_names}, key=class_order)
    features = {"image": tfds.features.Image(), "label": tfds.features.ClassLabel(names=classes)}
    template = tfds.core.ShardedFileTemplate(
        files.on_this_machine(folder), dataset_name=name, filetype_suffix="array_record"
    )
    with files.exclusive(folder, folder.with_name(".lock")):
        if buckets.glob(folder, INFO) if buckets.holds(folder) else folder.exists():
            raise InputError(f"{folder} exists. Delete it, or choose another --name.")
        with files.atomic(folder, last=INFO) as draft:
            draft.mkdir()
            for split, images in splits.items():
                _write_split(draft / f"{name}-{split}.array_record-00000-of-00001", images, classes)
            tfds.folder_dataset.write_metadata(
                data_dir=draft,
                features=tfds.features.FeaturesDict(features),
                split_infos=[
                    tfds.core.SplitInfo(split, [len(images)], 0, template.replace(split=split))
                    for split, images in splits.items()
                ],
                version=VERSION,
                supervised_keys=("image", "label"),
                check_data=False,
            )
    return folder
