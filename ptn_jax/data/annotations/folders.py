"""This module reads a folder that has a Pascal VOC or a YOLO file for each image."""

import os
import posixpath
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ptn_jax.data import label_rows, text
from ptn_jax.data.annotations import xml_files, yolo
from ptn_jax.data.label_rows import LabelFile, LabelRow
from ptn_jax.data.trees.folders import DISK
from ptn_jax.data.trees.tree import Tree
from ptn_jax.system.messages import say, warn

_MOST_BYTES = 2**24  # of one image's file
_FILES_PROBED = 1000
_FOLDERS_ABOVE = 2  # In `labels/train`, the classes' names are two folders up.
_VOC_ROOT = re.compile(rb"<annotation[\s>]")


def _with_suffix(tree: Tree, suffix: str) -> list[str]:
    return [name for name in tree.others if name.lower().endswith(suffix)]


def _is_voc(tree: Tree, name: str) -> bool:
    return bool(_VOC_ROOT.search(tree.head(name).replace(b"\0", b"")))


def form_of(tree: Tree) -> str | None:
    """Return which kind of annotation files a tree holds, or None if it holds neither."""
    if any(_is_voc(tree, name) for name in _with_suffix(tree, ".xml")[:_FILES_PROBED]):
        return xml_files.VOC_FORM
    texts = [name for name in _with_suffix(tree, ".txt") if tree.others[name] != "it is empty"]
    return yolo.FORM if any(yolo.is_one(tree.head(n)) for n in texts[:_FILES_PROBED]) else None


def _is_plain(name: str) -> bool:
    """Return whether a file of names is a plain list, which says less than a YAML file."""
    return not name.lower().endswith((".yaml", ".yml"))


def _files_of_names(tree: Tree) -> Iterator[tuple[Tree, str]]:
    """Yield the files that may name YOLO's classes: those inside, and then those just above."""
    inside = [name for name in tree.others if yolo.NAMES_FILE.fullmatch(posixpath.basename(name))]
    yield from (
        (tree, name) for name in sorted(inside, key=lambda name: (name.count("/"), _is_plain(name)))
    )
    if os.path.isdir(tree.source):
        for folder in Path(os.path.abspath(tree.source)).parents[:_FOLDERS_ABOVE]:
            beside = sorted(
                filter(Path.is_file, folder.glob("*.*")), key=lambda p: (_is_plain(p.name), p)
            )
            yield from ((DISK, str(p)) for p in beside if yolo.NAMES_FILE.fullmatch(p.name))


def _yolo_names(tree: Tree, encoding: str | None) -> yolo.ClassNames:
    for home, name in _files_of_names(tree):
        source = home.describe(name)
        names = yolo.class_names(source, home.read(name, _MOST_BYTES), encoding)
        if names.by_number:
            say(f"YOLO's class numbers have the names in {source}.")
            return names
    say(f"{tree.source} has no classes.txt or data.yaml, so its classes are numbers.")
    return yolo.ClassNames()


def _of_yolo(tree: Tree, encoding: str | None, is_image: Callable[[str], bool]) -> LabelFile:
    names, rows = _yolo_names(tree, encoding), list[LabelRow]()
    for name in _with_suffix(tree, ".txt"):
        path, source, raw = name[:-4], tree.describe(name), tree.read(name, _MOST_BYTES)
        if yolo.is_one(raw) or is_image(posixpath.basename(path)):  # Others are lists or notes.
            rows += yolo.rows_of(source, text.decoded(source, raw, encoding), path, names)
            label_rows.check_rows(tree.source, len(rows))
    return LabelFile(yolo.FORM, rows, document=names)


def _of_voc(tree: Tree, encoding: str | None, is_image: Callable[[str], bool]) -> LabelFile:
    rows = []
    for name in _with_suffix(tree, ".xml"):
        root = xml_files.parsed(tree.describe(name), tree.read(name, _MOST_BYTES), encoding)
        if root.tag == "annotation":
            rows += xml_files.voc_rows(root, name, is_image)
            label_rows.check_rows(tree.source, len(rows))
        else:
            warn(f"{tree.describe(name)} is not in Pascal VOC's format, and was left out.")
    return LabelFile(xml_files.VOC_FORM, rows)


def read(tree: Tree, form: str, encoding: str | None, is_image: Callable[[str], bool]) -> LabelFile:
    """Return the rows of a tree's Pascal VOC or YOLO files, whichever `form` names.

    Each row's path is its file's own, less the suffix. `is_image` tells whether any image has a
    name, with or without its suffix.
    """
    return (_of_voc if form == xml_files.VOC_FORM else _of_yolo)(tree, encoding, is_image)
