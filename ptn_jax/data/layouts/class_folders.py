"""This module reads images kept as `[split/]class/image`, where a class may be several deep."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ptn_jax.data import signatures
from ptn_jax.data.collection import Collection, labelled
from ptn_jax.data.layouts import false_classes
from ptn_jax.data.splits import WHOLE, Splits, split_of_folder
from ptn_jax.data.trees.tree import Tree
from ptn_jax.errors import InputError
from ptn_jax.system.messages import warn

Folders = dict[str, list[str]]  # those that lead to each file, by the file's name

# This matches a shard's name without its suffix.
NUMBERED_SHARD = re.compile(r"(?!(.*/)?(class|label|category|species)).*[-_.]\d{3,}")


class FolderClasses(NamedTuple):
    """These are the classes that a tree's folders give to its images."""

    classes: dict[str, str]
    left_out: dict[str, str]  # These images have none, each for its reason.
    description: str


def of_files(tree: Tree, names: list[str], labels: list[str] | None = None) -> Collection:
    """Return a collection of some of a tree's images, with any labels."""

    def read(row: int) -> bytes:
        return tree.image_bytes(names[row])

    if labels is None:
        return Collection(tree.source, names, read)
    return labelled(tree.source, names, read, labels)


def _without_wrappers(folders: Folders, depth: int = 1) -> Folders:
    """Return the folders without those that hold everything, as an archive's top folder does."""
    while len({path[0] if len(path) > depth else None for path in folders.values()}) == 1:
        if len(next(iter(folders.values()))) <= depth:
            break
        folders = {name: path[1:] for name, path in folders.items()}
    return folders


def _folders_of(name: str) -> list[str]:
    """Return the folders that lead to a file. An archive counts only as one class's folder."""
    folders = name.split("/")[:-1]
    if folders and signatures.is_shard_name(folders[-1]):
        stem = signatures.SHARD_SUFFIX.sub("", folders.pop())
        folders += [] if NUMBERED_SHARD.fullmatch(stem) else [stem]
    return [folder for folder in folders if not signatures.is_shard_name(folder)]


def _by_split(names: list[str], depth: int) -> dict[str, Folders]:
    """Return, for each split or else for `WHOLE`, the folders below it that lead to each file.

    Folders that hold everything are dropped, as long as a class's `depth` levels remain.
    """
    folders = _without_wrappers({name: _folders_of(name) for name in names}, depth)
    tops: dict[str, Folders] = defaultdict(dict)
    for name, path in folders.items():
        tops[path[0] if path else ""][name] = path[1:]
    # "train" is also the name of a class, but that is one among many, and seldom has folders.
    named = [top for top in tops if split_of_folder(top)]
    with_classes = [top for top in named if any(tops[top].values())]
    if not with_classes or (len(named) == 1 and len(tops.keys() - {""}) > 2):
        return {WHOLE: folders}
    return {top: _without_wrappers(inside, depth) for top, inside in tops.items()}


def _warn_if_deeper(source: str, folders: Folders) -> None:
    paths = {tuple(path[:2]) for path in folders.values() if path}
    inner = sorted(path for path in paths if len(path) == 2 and not split_of_folder(path[1]))
    outer = {path[0] for path in paths}
    if len(inner) > len({path[0] for path in inner}):
        warn(
            f"{source} has folders inside its class folders. The {len(outer)} outer ones, such as "
            f"{inner[0][0]}, were taken for the classes. If the {len(inner)} inner ones, such as "
            f"{', '.join('/'.join(path) for path in inner if path[1] == inner[0][1])[:200]}, are "
            "the classes, give --class_depth=2."
        )


def _classes(source: str, folders: Folders, depth: int | None) -> dict[str, str | None]:
    if depth is None:
        _warn_if_deeper(source, folders)
    return {name: "/".join(path[: depth or 1]) or None for name, path in folders.items()}


def check_depth(depth: int | None) -> None:
    """Raise unless `--class_depth` is unset or positive."""
    if depth is not None and depth < 1:
        raise InputError(f"--class_depth must be 1 or more, not {depth}.")


def warn_of_near_twins(source: str, classes: Iterable[str]) -> None:
    """Warn of classes that differ only in case or spacing."""
    alike = defaultdict(list)
    for name in sorted(set(classes)):
        plain = unicodedata.normalize("NFKC", name).casefold().replace("_", " ")
        letters = (c for c in plain if not c.isspace() and unicodedata.category(c) != "Cf")
        alike["".join(letters)].append(name)
    for twins in [names for names in alike.values() if len(names) > 1][:20]:
        warn(
            f"In {source}, {' and '.join(map(repr, twins))} differ only in case or spacing, and "
            "were kept as separate classes. Spell them alike to merge them."
        )


def _warn_of_empty_classes(tree: Tree, classes: dict[str, str | None]) -> None:
    """Warn of folders that stand beside the class folders and hold no image."""
    names = set(filter(None, classes.values()))
    ends = ((file, f"/{file}".rfind(f"/{name}/")) for file, name in classes.items() if name)
    parents = {file[:end] for file, end in ends if end >= 0}
    barren = {*tree.empty_folders, *(name.rpartition("/")[0] for name in tree.others)} - {""}
    holders = {name.rpartition("/")[0] for name in tree.images}
    depth = max((name.count("/") + 1 for name in names), default=1)
    for folder in sorted(barren):
        name = "/".join(folder.split("/")[-depth:])
        is_beside = folder.removesuffix(name) in parents and name not in names
        if is_beside and not any(f"{holder}/".startswith(f"{folder}/") for holder in holders):
            warn(f"{tree.describe(folder)} holds no image, so there is no class {name!r}.")


def _warn_of_doubtful(source: str, classes: Iterable[str]) -> None:
    for name in sorted(set(classes)):
        if doubt := false_classes.doubt_about(name):
            warn(
                f"The folder {name!r} of {source} was taken for a class, though {doubt}. If it is "
                "none, move it out."
            )


def _no_classes(splits: dict[str, Folders]) -> dict[str, str]:
    """Return the images whose folders are no classes, by their names or places, with the reason."""
    tops = {top: {path[0] for path in inside.values() if path} for top, inside in splits.items()}
    flat_splits = {name for name in set().union(*tops.values()) if split_of_folder(name)}
    reasons = {}
    for top, inside in splits.items():
        elsewhere = set().union(*(names for other, names in tops.items() if other != top))
        is_holder = len(tops[top]) == 1 and len(elsewhere) > 1 and not tops[top] & elsewhere
        is_holder &= split_of_folder(top) != "train"  # That may hold only the good parts.
        for name, path in inside.items():
            if unlabelled := [f for f in [top, *path[:1]] if false_classes.means_no_label(f)]:
                reasons[name] = f'the folder {unlabelled[0]!r} is named like "no label"'
            elif path and path[0] in flat_splits and len(flat_splits) > 1:
                reasons[name] = f"the folder {path[0]!r} is a split, with no class folders in it"
            elif path and is_holder:
                reasons[name] = f"{path[0]!r} is the only folder in {top!r}, and no class elsewhere"
    return reasons


def example_classes(tree: Tree, names: list[str], depth: int | None) -> FolderClasses:
    """Return the classes of some of a tree's images. One class in several splits is one class.

    With a `depth`, the user has said where the classes are, so every folder there is one.
    """
    masks = [] if depth else sorted(false_classes.masks(tree, names))
    left_out = dict.fromkeys(masks, "it is named like a mask, and looks like one")
    while True:  # Without a false class, what is left may have its classes one level deeper.
        splits = _by_split([name for name in names if name not in left_out], depth or 1)
        if depth or not (reasons := _no_classes(splits)):
            break
        left_out |= reasons
    left_out = {name: f"{why} (--class_depth=1 keeps it)" for name, why in left_out.items()}
    folders = {name: path for inside in splits.values() for name, path in inside.items()}
    labels = _classes(tree.source, folders, depth)
    _warn_of_empty_classes(tree, labels)
    classes = {name: unicodedata.normalize("NFC", label) for name, label in labels.items() if label}
    _warn_of_doubtful(tree.source, classes.values())
    left_out |= {name: "it is in no class folder" for name in labels if name not in classes}
    description = "class folders" if (depth or 1) == 1 else f"class folders, {depth} levels deep"
    if merged := sorted(top for top in splits if top not in ("", WHOLE)):
        description += f" within {', '.join(merged)}"
    if classes:
        first = next(iter(classes))
        description += f"; {first} is of the class {classes[first]!r}"
    return FolderClasses(classes, left_out, description)


def _collection(tree: Tree, folders: Folders, depth: int | None) -> Collection:
    classes = _classes(tree.source, folders, depth)
    strays = [name for name, label in classes.items() if label is None]
    if not strays:
        _warn_of_empty_classes(tree, classes)
        warn_of_near_twins(tree.source, map(str, classes.values()))
        _warn_of_doubtful(tree.source, map(str, classes.values()))
        if masks := sorted(false_classes.masks(tree, classes)):
            warn(
                f"{len(masks):,} images of {tree.source} look like masks, such as {masks[0]}, and "
                "were taken as images of their folders' classes. If they are masks, move them out."
            )
        return of_files(tree, list(classes), list(map(str, classes.values())))
    if len(strays) < len(classes):
        warn(f"{tree.describe(strays[0])} lies beside the folders, so they are not classes.")
    return of_files(tree, list(classes))


def read(tree: Tree, depth: int | None = None) -> Splits:
    """Return each split's images, with their folders as the classes."""
    tops = {top: inside for top, inside in _by_split(tree.images, depth or 1).items() if top}
    usual = [split_of_folder(top) or top for top in tops]
    return {
        split if usual.count(split) == 1 else top: _collection(tree, inside, depth)
        for split, (top, inside) in zip(usual, tops.items(), strict=True)
    }
