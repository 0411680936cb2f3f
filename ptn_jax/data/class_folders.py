"""Images kept as `[split/]class/image`."""

from collections import defaultdict

from ptn_jax.data.collection import Collection, labelled
from ptn_jax.data.pixels import SUFFIXES
from ptn_jax.data.splits import WHOLE, Splits, split_called
from ptn_jax.data.trees import Tree
from ptn_jax.system.messages import warn


def image_names(tree: Tree) -> list[str]:
    return [name for name in tree.names if name.lower().endswith(SUFFIXES)]


def of_files(tree: Tree, names: list[str], labels: list[str] | None = None) -> Collection:
    def read(row: int) -> bytes:
        return tree.image_bytes(names[row])

    if labels is None:
        return Collection(tree.source, names, read)
    return labelled(tree.source, names, read, labels)


def _without_wrappers(folders: list[list[str]]) -> list[list[str]]:
    """Drop the leading folders that hold everything, as an archive's top folder does."""
    while all(len(path) > 1 and path[0] == folders[0][0] for path in folders):
        folders = [path[1:] for path in folders]
    return folders


def classes_of(names: list[str]) -> list[str | None]:
    """Each file's class: the first folder in which the files' paths differ."""
    folders = _without_wrappers([name.split("/")[:-1] for name in names]) if names else []
    return [path[0] if path else None for path in folders]


def _collection(tree: Tree, names: list[str]) -> Collection:
    classes = classes_of(names)
    if None not in classes:
        return of_files(tree, names, [str(name) for name in classes])
    if any(classes):
        stray = tree.describe(names[classes.index(None)])
        warn(f"{stray} lies beside the folders, so they are not taken for classes.")
    return of_files(tree, names)


def _has_folders(top: str, names: list[str]) -> bool:
    return all(name.split("/")[-2] != top for name in names)


def read(tree: Tree) -> Splits:
    names = image_names(tree)
    groups = defaultdict(list)
    for name, top in zip(names, classes_of(names), strict=True):
        groups[top or ""].append(name)
    # "train" is also the name of a class, but then it has no classes inside it.
    if not any(split_called(top) and _has_folders(top, groups[top]) for top in groups):
        return {WHOLE: _collection(tree, names)}
    return {split_called(top) or top: _collection(tree, groups[top]) for top in groups if top}
