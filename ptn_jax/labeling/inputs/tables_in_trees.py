"""This module finds the files of labels that lie among a data set's images."""

import posixpath
import re

from ptn_jax.data.layouts import false_classes, split_tables
from ptn_jax.data.splits import split_in, split_of_folder
from ptn_jax.data.trees.tree import Tree

# Hugging Face, Roboflow, CVAT and EcoTaxa put these beside the images.
_STANDARD_NAME = re.compile(
    r"metadata\.(csv|jsonl|parquet)|_classes\.csv|_annotations\.(coco\.json|csv)|annotations\.xml|"
    r"ecotaxa.*\.tsv",
    re.IGNORECASE,
)
_LIKELY_NAME = re.compile(
    r".*(label|annotation|truth|metadata).*\.(csv|tsv|xlsx|jsonl?)|result\.json", re.IGNORECASE
)
_OUR_OWN_START = re.compile(rb'(\xef\xbb\xbf)?path,label,confidence|\{"path": .*"confidence": ')


def with_standard_names(tree: Tree) -> list[str]:
    """Return the files that some tool always gives its labels under."""
    return [name for name in tree.others if _STANDARD_NAME.fullmatch(posixpath.basename(name))]


def with_likely_names(tree: Tree) -> list[str]:
    """Return the files that are named like labels or like a split, the training split's first.

    Our own outputs are never among them, since their guesses would come back as examples.
    """
    named = [name for name in tree.others if _LIKELY_NAME.fullmatch(posixpath.basename(name))]
    names = sorted({*split_tables.table_names(tree), *named})
    theirs = [name for name in names if not _OUR_OWN_START.match(tree.head(name))]
    return sorted(theirs, key=lambda name: {"train": 0, "test": 2}.get(split_in(name), 1))


def has_class_folders(images: list[str], tables: list[str]) -> bool:
    """Return whether images lie in several folders that are neither splits nor a table's own."""
    homes = {name.rpartition("/")[0] for name in tables}
    folders = {name.rpartition("/")[0] for name in images}
    if len(homes) > 1 and not any(split_of_folder(home.rpartition("/")[2]) for home in homes):
        homes = set()  # Each class folder has a table.
    names = {folder.rpartition("/")[2] for folder in folders - homes} - {""}
    return sum(not (split_of_folder(n) or false_classes.means_no_label(n)) for n in names) > 1
