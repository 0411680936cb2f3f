"""This module reads labels from tables, such as Ravi and Larochelle's `train.csv`."""

import posixpath
import unicodedata

from ptn_jax.data import label_rows, left_out
from ptn_jax.data.annotations import any_file
from ptn_jax.data.collection import Collection
from ptn_jax.data.layouts.class_folders import of_files, warn_of_near_twins
from ptn_jax.data.splits import WHOLE, Splits, split_in
from ptn_jax.data.tables import label_tables
from ptn_jax.data.trees.tree import Record, Tree
from ptn_jax.errors import InputError
from ptn_jax.system.messages import say


def table_names(tree: Tree) -> list[str]:
    """Return a tree's CSV files that are named after a split."""
    tables = [name for name in tree.names if name.lower().endswith((".csv", ".tsv"))]
    return [name for name in tables if split_in(posixpath.basename(name)) != WHOLE]


def _key(path: str) -> str:
    return unicodedata.normalize("NFC", posixpath.normpath(path)).lower()


def _listed(tree: Tree, table: str, images: dict[str, str], encoding: str | None) -> Collection:
    source, folder = tree.describe(table), posixpath.dirname(table)

    def find(path: str, label: str = "") -> str | None:
        inside = (
            "images",
            "",
            f"images/{label}",
            label,
            posixpath.splitext(posixpath.basename(table))[0],
        )
        places = [posixpath.join(folder, sub, path) for sub in inside]
        return next((images[_key(place)] for place in places if _key(place) in images), None)

    raw = tree.read(table, label_rows.MAX_BYTES + 1)
    labels: dict[str, str] = {}
    file = any_file.read(source, raw, find, label_rows.FileChoices(encoding=encoding))
    for line, path, label, why_none, *_ in file.rows:
        if not (name := find(path, label)):
            raise InputError(
                f"{source}, line {line}: {path!r} is not in the images folder beside it."
            )
        if why_none and label != "-1":
            raise InputError(f"{source}, line {line}: {path} has {why_none}.")
        if labels.setdefault(name, label) != label:
            raise InputError(f"{source}, line {line}: {path} has two different labels.")
    warn_of_near_twins(source, labels.values())
    names = sorted(labels)
    return of_files(tree, names, [labels[name] for name in names])


def read(tree: Tree, tables: list[str], encoding: str | None) -> Splits:
    """Return the labelled images that `train.csv`, `test.csv` and the like list, by split."""
    images = {_key(posixpath.splitext(name)[0]): name for name in tree.images}  # as on Kaggle
    images |= {_key(name): name for name in tree.images}
    return {
        split_in(posixpath.basename(table)): _listed(tree, table, images, encoding)
        for table in tables
    }


def of_records(tree: Tree, records: list[Record]) -> Collection:
    """Return the images of a Parquet file or a WebDataset, with the labels that it keeps."""
    names = {name: name for name in tree.images}
    choices = label_rows.FileChoices(path_column="file_name")
    try:
        file = label_tables.of_records(tree.source, "records", records, names.get, choices)
    except InputError:
        say(f"{tree.source} has no column that is clearly of labels, so it has no classes.")
        return of_files(tree, tree.images)
    if not (labels := {row.path: row.label for row in file.rows if not row.why_none}):
        return of_files(tree, tree.images)
    left_out.report(
        [(name, "it has no label") for name in names if name not in labels], tree.source
    )
    return of_files(tree, list(labels), list(labels.values()))
