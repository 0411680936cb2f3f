"""This module splits class folders by lists of classes, such as `splits/test.txt`."""

import posixpath

import numpy as np

from ptn_jax.data import text
from ptn_jax.data.collection import Collection, labelled
from ptn_jax.data.splits import Splits, split_of_folder
from ptn_jax.data.trees.tree import Tree
from ptn_jax.errors import first_few
from ptn_jax.system.messages import say, warn

_MOST_BYTES = 2**20


def split_of(name: str) -> str | None:
    """Return the split whose classes a file would list, by its name, or else None."""
    stem, suffix = posixpath.splitext(posixpath.basename(name).lower())
    return split_of_folder(stem.replace("classes", "").strip("_- ")) if suffix == ".txt" else None


def _of_classes(images: Collection, classes: set[str]) -> Collection:
    names = np.array(images.class_names, object)[images.require_labels()]
    part = images.take(rows := np.flatnonzero([name in classes for name in names]))
    return labelled(images.source, part.names, part.read, names[rows])


def divided(tree: Tree, images: Collection, encoding: str | None) -> Splits | None:
    """Return the splits that a tree's lists of classes make, or None if it has no such lists."""
    lists = {name: split for name in tree.others if (split := split_of(name))}
    if not lists or images.labels is None:
        return None
    classes = {}
    for name in lists:
        lines = text.decoded(tree.describe(name), tree.read(name, _MOST_BYTES), encoding)
        classes[name] = {line.strip() for line in lines.splitlines()} - {""}
    known, shown = set(images.class_names), first_few(list(lists), 6)
    is_one_set = len(set(lists.values())) == len(lists)
    if not (is_one_set and all(listed & known for listed in classes.values())):
        why = "they don't name its classes" if is_one_set else "there are several for one split"
        warn(f"The lists {shown} of {tree.source} were not used, since {why}. It is not split.")
        return None
    say(f"The classes of {tree.source} are split by {shown}.")
    listed = set().union(*classes.values())
    for names, what in ((known - listed, "in no list"), (listed - known, "listed, with no folder")):
        if names:
            warn(f"These classes are {what}, and are left out: {first_few(sorted(names), 10)}.")
    return {split: _of_classes(images, classes[name]) for name, split in lists.items()}
