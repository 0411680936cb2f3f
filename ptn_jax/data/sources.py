"""This module opens what `--data` names. It tells the layout by content, and gives the splits."""

import collections
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptn_jax.data import left_out, signatures, text
from ptn_jax.data.collection import Collection, concatenate
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.data.layouts import class_folders, pickled, split_lists, split_tables
from ptn_jax.data.splits import WHOLE, Splits, check_disjoint, split_called, split_in
from ptn_jax.data.trees import opening
from ptn_jax.data.trees.tree import Tree, open_file
from ptn_jax.errors import InputError, counted, unknown
from ptn_jax.system import paths
from ptn_jax.system.messages import say, warn

_DATA_SUFFIXES = (".pkl", ".pickle", ".plk", ".zip", ".tar", ".gz", ".tgz", ".bz2", ".xz")
_MOST_DATA_FILES = 100  # looked into, in a folder without images
_MOST_NESTING = 2


class _Layout(NamedTuple):
    cifar_split: str
    class_depth: int | None
    encoding: str | None


def _kinds(tree: Tree) -> dict[str, str | None]:
    """Return each file's kind. One that is named like data must be, so no split goes missing."""
    kinds = {}
    for name in sorted(tree.names, key=lambda name: name.count("/"))[:_MOST_DATA_FILES]:
        head = tree.head(name)
        kinds[name] = signatures.kind(head)
        if not kinds[name] and name.lower().endswith(_DATA_SUFFIXES):
            signatures.refuse_impostor(tree.describe(name), head)
            raise InputError(f"{tree.describe(name)} is damaged at its start. Download it again.")
    return kinds


def _is_numbered_shard(name: str) -> bool:
    stem = signatures.SHARD_SUFFIX.sub("", name)
    return stem != name and bool(class_folders.NUMBERED_SHARD.fullmatch(stem))


def _read_class_folders(tree: Tree, layout: _Layout) -> Splits:
    splits = class_folders.read(tree, layout.class_depth)
    unused = {**tree.others, **tree.passed_over}
    if list(splits) == [WHOLE]:
        splits = split_lists.divided(tree, splits[WHOLE], layout.encoding) or splits
        unused = {name: why for name, why in unused.items() if not split_lists.split_of(name)}
    left_out.report(unused.items(), tree.source)
    return splits


def _read_archives(tree: Tree, names: list[str], layout: _Layout, depth: int) -> Splits:
    """Return the splits in these archives. The numbered shards of one split are read as one."""
    groups = collections.defaultdict(list)
    for name in sorted({*names, *filter(_is_numbered_shard, tree.others)}):
        groups[split_in(name) if _is_numbered_shard(name) else name].append(name)
    splits: Splits = {}
    for name, *more in groups.values():
        if more:
            inner = opening.joined_shards(tree, [name, *more], layout.encoding)
        else:
            inner = opening.inner_tree(tree, name, layout.encoding)
        for split, images in _read(inner, layout, depth + 1).items():
            split = split_in(name) if split == WHOLE else split
            if split in splits:
                raise InputError(
                    f"{splits[split].source} and {images.source} both hold the {split!r} split. "
                    "Give one of them as --data."
                )
            splits[split] = images
    return splits


def _read(tree: Tree, layout: _Layout, depth: int = 0) -> Splits:
    for folder, reason in tree.unreadable.items():
        raise InputError(f"{tree.describe(folder)} can't be read: {reason}.")
    images = tree.images
    if images and (tables := split_tables.table_names(tree)):
        return split_tables.read(tree, tables, layout.encoding)
    if images and (records := tree.records()):
        return {WHOLE: split_tables.of_records(tree, records)}
    if not any("/" in name for name in images):
        kinds = _kinds(dataclasses.replace(tree, names=sorted(set(tree.names) - set(images))))
        if pickles := [name for name, kind in kinds.items() if kind == "pickle"]:
            return pickled.read(tree, pickles, layout.cifar_split)
        archives = [name for name, kind in kinds.items() if kind and not name.endswith(".npz")]
        if archives and not images and depth < _MOST_NESTING:
            return _read_archives(tree, archives, layout, depth)
    if not images:
        raise InputError(f"{tree.source} holds no images. docs/data.md lists the known layouts.")
    return _read_class_folders(tree, layout)


def _read_path(path: Path, layout: _Layout) -> Splits:
    if path.is_file():
        beside = Tree(str(path.parent), [], lambda name: open_file(path.parent / name))
        if signatures.kind(beside.head(path.name)) == "pickle":
            return pickled.read(beside, [path.name], layout.cifar_split)
        if path.suffix.lower() in (".csv", ".tsv"):
            return split_tables.read(opening.open_tree(path.parent), [path.name], layout.encoding)
    return _read(opening.open_tree(path, layout.encoding), layout)


def _rendered(splits: Splits, rendering: Rendering) -> Splits:
    """Return the splits with one range of pixels, so that their features can be compared."""
    shared = rendering.surveying(concatenate(list(splits.values())), announce=say)
    return {name: dataclasses.replace(images, rendering=shared) for name, images in splits.items()}


def open_splits(
    data: str,
    split: str | None = None,
    cifar_split: str = "cifar_fs",
    class_depth: int | None = None,
    rendering: Rendering | None = None,
    encoding: str | None = None,
) -> Splits:
    """Return every split of the data, or only the named one."""
    class_folders.check_depth(class_depth)
    text.check_encoding(encoding)
    if not data:
        raise InputError("--data is needed: a folder, an archive, or tfds:NAME.")
    data = paths.of_data("--data", data)  # it may come from a config
    if data.startswith("tfds:"):
        from ptn_jax.data.layouts import tfds_reader

        splits = tfds_reader.read(data.removeprefix("tfds:"))
    elif data == "digits" and not Path(data).exists():
        from ptn_jax.data.layouts import digits

        splits = digits.read()
    else:
        splits = _read_path(Path(data), _Layout(cifar_split, class_depth, encoding))
    splits = _rendered(splits, rendering or Rendering())
    if split:
        name = split if split in splits else split_called(split)
        if name not in splits:
            raise unknown("--split", split, splits)
        return {name: splits[name]}
    class_lists = {images.class_names for images in splits.values()} - {()}
    labelled = [images for images in splits.values() if images.class_names]
    if data.startswith("tfds:") and len(labelled) > 1 and len(class_lists) == 1:
        warn(f"The splits of {data} all have the same classes, so its test classes are not novel.")
    else:
        check_disjoint(data, splits)
    return splits


def novel_images(splits: Splits) -> Collection:
    """Return the only split, or else the test split, or else the only one that has labels."""
    labelled = [images for images in splits.values() if images.labels is not None]
    if len(labelled) == 1 and labelled[0].source.startswith("tfds:"):
        return labelled[0]
    if len(splits) > 1 and "test" not in splits:
        raise InputError(f"--data has no test split. Give --split: {' or '.join(splits)}.")
    return splits.get("test") or next(iter(splits.values()))


def describe(what: str, count: int, labels: np.ndarray | None, names: Sequence[str]) -> None:
    """Print how many images were read, and each of their classes with its count."""
    numbers = collections.Counter([] if labels is None else labels[labels >= 0].tolist())
    counts = {names[number] if names else str(number): n for number, n in numbers.items()}
    classes = f"{counted(len(counts), 'class')}: {left_out.class_counts(counts)}"
    say(f"{what} has {counted(count, 'image')}, of {classes if counts else 'no classes'}.")
