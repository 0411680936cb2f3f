"""Ravi and Larochelle's layout: `{train,val,test}.csv` with `filename,label`, beside `images/`."""

import posixpath
import unicodedata

from ptn_jax.data.collection import Collection
from ptn_jax.data.layouts.class_folders import of_files, warn_of_near_twins
from ptn_jax.data.splits import WHOLE, Splits, split_in
from ptn_jax.data.tables import label_tables, text_tables
from ptn_jax.data.trees import Tree
from ptn_jax.errors import InputError, reading


def table_names(tree: Tree) -> list[str]:
    tables = [name for name in tree.names if name.lower().endswith((".csv", ".tsv"))]
    return [name for name in tables if split_in(posixpath.basename(name)) != WHOLE]


def _key(path: str) -> str:
    return unicodedata.normalize("NFC", posixpath.normpath(path)).lower()


def _listed(tree: Tree, table: str, images: dict[str, str]) -> Collection:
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

    with reading(source, "CSV"), tree.open(table) as stream:
        raw = stream.read(text_tables.MAX_BYTES + 1)
    labels: dict[str, str] = {}
    entries = label_tables.read(source, raw, lambda path: bool(find(path)))
    for line, path, label, why_none, *_ in entries:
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


def read(tree: Tree, tables: list[str]) -> Splits:
    images = {_key(posixpath.splitext(name)[0]): name for name in tree.images}  # as on Kaggle
    images |= {_key(name): name for name in tree.images}
    return {split_in(posixpath.basename(table)): _listed(tree, table, images) for table in tables}
