"""This module reads images in pickles: Ren's two layouts, MetaOptNet's, RFS's and CIFAR-100's."""

from collections import defaultdict
from typing import Any

import numpy as np

from ptn_jax.data.collection import Collection, Stored, labelled
from ptn_jax.data.layouts import cifar100, unpickling
from ptn_jax.data.splits import Splits, split_in
from ptn_jax.data.trees.tree import Tree
from ptn_jax.errors import InputError, reading


def _stored(image: Any) -> Stored:
    """Return an image as pixels or as a file's bytes, which a pickle may hold as text or array."""
    if isinstance(image, str):
        return image.encode("latin1")
    if isinstance(image, np.ndarray) and image.ndim > 1 and image.shape[1] > 1:
        return image
    return image.tobytes() if isinstance(image, np.ndarray) else bytes(memoryview(image))


def _collection(source: str, images: Any, labels: Any) -> Collection:
    """Return a pickle's images and labels as a collection, or raise if they are no images."""
    if isinstance(images, np.ndarray) and (images.dtype != np.uint8 or images.ndim not in (3, 4)):
        raise InputError(
            f"{source} holds {images.dtype} values of shape {images.shape}, not 8-bit images. "
            "If they are features, give the file to --features."
        )
    names = [f"image {row}" for row in range(len(images))]
    return labelled(source, names, lambda row: _stored(images[row]), labels)


def _labels(content: dict) -> list | None:
    """Return each image's class name, or else its class number, or None if there are no labels."""
    numbers = content.get("label_specific", content.get("labels"))
    if numbers is None:
        return None
    numbers = np.asarray(numbers).ravel().tolist()
    if "label_specific_str" in content:
        names = [str(name) for name in content["label_specific_str"]]
        if len(set(names)) == len(names):
            return [names[number] for number in numbers]
    named = {number: name for name, number in content.get("catname2label", {}).items()}
    return [named.get(number, number) for number in numbers]


def _by_class(source: str, content: dict) -> Collection:
    """Return the images of Ren's miniImageNet layout, which lists the rows of each class."""
    pairs = [(row, name) for name, rows in content["class_dict"].items() for row in rows]
    rows, labels = zip(*sorted(pairs), strict=True)
    images = content["image_data"]
    return _collection(
        source, images if rows == tuple(range(len(images))) else images[list(rows)], labels
    )


def _split(source: str, contents: list[Any]) -> Collection:
    """Return one split's images, from its one pickle or its pair of them."""
    dicts = [content for content in contents if isinstance(content, dict)]
    bare = [content for content in contents if isinstance(content, list | np.ndarray)]
    if len(bare) + sum("data" in content or "image_data" in content for content in dicts) > 1:
        raise InputError(
            f"{source} each hold images, and their names don't say which is train, val or test. "
            "Rename them, or give one."
        )
    for content in dicts:
        if {"image_data", "class_dict"} <= content.keys():
            return _by_class(source, content)
        if (labels := _labels(content)) is not None and ("data" in content or bare):
            return _collection(source, content["data"] if "data" in content else bare[0], labels)
    if bare or any(_labels(content) for content in dicts):
        raise InputError(
            f"{source} has images without labels, or labels without images. "
            "Give the folder that holds both of a split's files."
        )
    raise InputError(
        f"{source} is a pickle, but not of images in a known layout (see docs/data.md). "
        "If it holds features, give it to --features."
    )


def _is_held_out(name: str) -> bool:
    """Return whether a file holds MetaOptNet's held-out images of the base classes."""
    return any(f"train_phase_{part}" in name.lower() for part in ("val", "test"))


def read(tree: Tree, names: list[str], cifar_split: str) -> Splits:
    """Return the splits in the named pickles. A file's name tells which split it belongs to."""
    contents = {}
    for name in [name for name in names if not _is_held_out(name)] or names:
        with reading(tree.describe(name), "pickle"), tree.open(name) as stream:
            contents[name] = unpickling.load(tree.describe(name), stream)
    with reading(tree.source, "data set"):
        if any(cifar100.recognises(content) for content in contents.values()):
            return cifar100.read(tree.source, list(contents.values()), cifar_split)
        groups = defaultdict(list)
        for name in contents:
            groups[split_in(name)].append(name)
        return {
            split: _split(
                tree.describe(" and ".join(members)), [contents[name] for name in members]
            )
            for split, members in groups.items()
        }
