"""This module reads `--labeled`: class folders, a file of labels, or a folder that holds such."""

import os
import posixpath
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import label_rows, signatures
from ptn_jax.data.annotations import any_file
from ptn_jax.data.annotations import folders as annotation_folders
from ptn_jax.data.label_rows import FileChoices
from ptn_jax.data.layouts import class_folders, false_classes, split_tables
from ptn_jax.data.left_out import Remark
from ptn_jax.data.splits import split_of_folder
from ptn_jax.data.tables import label_tables, workbooks
from ptn_jax.data.trees import opening, parquet
from ptn_jax.data.trees.folders import DISK
from ptn_jax.data.trees.tree import Record, Tree, open_file
from ptn_jax.errors import InputError, first_few, reading
from ptn_jax.labeling.inputs import detections, example_rows, pictures
from ptn_jax.labeling.inputs.example_rows import LabelledFiles
from ptn_jax.labeling.inputs.pictures import Listing, Picture
from ptn_jax.labeling.inputs.table_paths import Finder
from ptn_jax.system.messages import warn

_OTHER_SPREADSHEETS = (".xls", ".ods", ".numbers")
# Hugging Face, Roboflow, CVAT and EcoTaxa put these beside the images.
_BESIDE_IMAGES = re.compile(
    r"metadata\.(csv|jsonl|parquet)|_classes\.csv|_annotations\.(coco\.json|csv)|annotations\.xml|"
    r"ecotaxa.*\.tsv",
    re.IGNORECASE,
)
_NAMED_LIKE_LABELS = re.compile(r".*(label|annotation|truth|result).*\.(csv|tsv|xlsx|jsonl?)", re.I)
_IMAGE_FOLDERS = ("images", "JPEGImages")
_NAMES_SHOWN = 20


class Layout(NamedTuple):
    """These flags settle what the files leave open."""

    class_depth: int | None = None
    path_column: str | None = None
    label_column: str | None = None
    encoding: str | None = None

    @property
    def choices(self) -> FileChoices:
        """Return the flags that concern a file of labels."""
        return FileChoices(self.path_column, self.label_column, self.encoding)


class Surroundings(NamedTuple):
    """This is what else a run was given, among which the examples' images may be."""

    piles: Sequence[Path] = ()
    images: Sequence[Picture] = ()  # These are the piles' whole images.
    takes_boxes: bool = False  # An example that has coordinates then means its crop.


def _from_table(table: Path, raw: bytes, layout: Layout, around: Surroundings) -> LabelledFiles:
    finder = Finder(table, around.piles, layout.encoding)
    file = any_file.read(str(table), raw, finder.locate, layout.choices)
    images = example_rows.images_of(table, file, finder, around.images)
    return example_rows.examples_of(table, file, images, takes_boxes=around.takes_boxes)


def _from_records(
    path: Path, records: list[Record], listed: Listing, layout: Layout, around: Surroundings
) -> LabelledFiles:
    images = {picture.path: picture for picture in listed.pictures}
    choices = layout.choices._replace(path_column="file_name")
    file = label_tables.of_records(str(path), "its own records", records, images.get, choices)
    examples = example_rows.examples_of(path, file, images, takes_boxes=around.takes_boxes)
    return examples._replace(rows=())


def _images_beside(path: Path, encoding: str | None) -> list[Picture]:
    """Return the images in the twin of a folder of annotations, as `images` is of `labels`."""
    parts = Path(os.path.abspath(path)).parts
    for depth in (1, 2):  # The folder may be one split's, such as `labels/train`.
        for name in _IMAGE_FOLDERS:
            twin = Path(*parts[:-depth], name, *parts[len(parts) - depth + 1 :])
            if twin.is_dir() and path.is_dir():
                return pictures.in_tree(twin, opening.open_tree(twin, encoding)).pictures
    return []


def _from_annotations(
    path: Path, tree: Tree, form: str, listed: Listing, layout: Layout, around: Surroundings
) -> LabelledFiles:
    candidates = listed.pictures or _images_beside(path, layout.encoding) or around.images
    index = detections.index_of(candidates)
    file = annotation_folders.read(tree, form, layout.encoding, index.has_name)
    pairs, strays = detections.with_images(
        path, file.rows, candidates, index, os.path.abspath(path)
    )
    file = file._replace(rows=[row for _, row in pairs])
    images = {row.path: picture for picture, row in pairs}
    examples = example_rows.examples_of(path, file, images, takes_boxes=around.takes_boxes)
    missing = dict.fromkeys(Remark(row.path, "its image was not found") for row, _ in strays)
    return examples._replace(skipped=list(missing))


def _from_folders(
    path: Path, tree: Tree, listed: Listing, depth: int | None, piles: Sequence[Path]
) -> LabelledFiles:
    root, reasons = Path(os.path.realpath(path)), dict[str, str]()
    for pile in (Path(os.path.realpath(pile)) for pile in piles):
        if pile != root and pile.is_relative_to(root):
            inner = pile.relative_to(root).as_posix()
            why = f"{inner!r} is the pile, and so is no class"
            reasons |= {name: why for name in tree.images if f"{name}/".startswith(f"{inner}/")}
    names = [name for name in tree.images if name not in reasons]
    classes, left_out, description = class_folders.example_classes(tree, names, depth)
    return LabelledFiles(
        pictures=[p._replace(label=classes[p.path]) for p in listed.pictures if p.path in classes],
        description=description,
        skipped=[*listed.skipped, *(Remark(*pair) for pair in (reasons | left_out).items())],
    )


def _has_class_folders(tree: Tree, tables: list[str]) -> bool:
    """Return whether images lie in several folders that are neither splits nor a table's own."""
    homes = {name.rpartition("/")[0] for name in tables}
    folders = {name.rpartition("/")[0] for name in tree.images}
    if len(homes) > 1 and not any(split_of_folder(home.rpartition("/")[2]) for home in homes):
        homes = set()  # Each class folder has a table.
    names = {folder.rpartition("/")[2] for folder in folders - homes} - {""}
    return sum(not (split_of_folder(n) or false_classes.means_no_label(n)) for n in names) > 1


def _from_tables(
    path: Path, tree: Tree, tables: list[str], listed: Listing, layout: Layout, around: Surroundings
) -> LabelledFiles:
    """Return the examples of a tree's tables. One that is only named like labels may have none."""
    parts, refusals = dict[str, LabelledFiles](), []
    for name in tables:
        beside = Surroundings([(path / name).parent], listed.pictures, around.takes_boxes)
        raw = tree.read(name, label_rows.MAX_BYTES + 1)
        try:
            parts[name] = _from_table(path / name, raw, layout, beside)
        except InputError as error:
            if _BESIDE_IMAGES.fullmatch(posixpath.basename(name)):
                raise
            refusals.append(error)
    if not parts:
        raise refusals[0]
    for refusal in refusals:
        warn(f"A table was left out: {refusal}")
    examples = [picture for part in parts.values() for picture in part.pictures]
    used = {picture.location for picture in examples}
    unused = [
        Remark(p.path, "no table gives it a class")
        for p in listed.pictures
        if p.location not in used
    ]
    forms = dict.fromkeys(part.description for part in parts.values())
    return LabelledFiles(
        pictures=examples,
        description=f"{first_few(list(parts), _NAMES_SHOWN)}, each {' or '.join(forms)}",
        skipped=[remark for remark in listed.skipped if remark.name not in parts] + unused,
        skipped_boxes=[remark for part in parts.values() for remark in part.skipped_boxes],
    )


def _from_tree(path: Path, layout: Layout, around: Surroundings) -> LabelledFiles:
    tree = opening.open_images(path, layout.encoding)
    listed = pictures.in_tree(path, tree)
    if records := tree.records():
        return _from_records(path, records, listed, layout, around)
    tables = [name for name in tree.others if _BESIDE_IMAGES.fullmatch(posixpath.basename(name))]
    has_classes = _has_class_folders(tree, tables)
    if not tables and (form := annotation_folders.form_of(tree)):
        if around.takes_boxes or not has_classes:
            return _from_annotations(path, tree, form, listed, layout, around)
        warn(f"The folders of {path} were taken for the classes. Its {form} files need --boxes.")
    pictures.require_images("--labeled", path, listed)
    if not (tables or has_classes):
        named = [
            name for name in tree.others if _NAMED_LIKE_LABELS.fullmatch(posixpath.basename(name))
        ]
        tables = sorted({*split_tables.table_names(tree), *named})
    is_ecotaxa = any(name.lower().endswith(".tsv") for name in tables)  # It sorts into folders.
    if tables and (not has_classes or layout.label_column or is_ecotaxa):
        return _from_tables(path, tree, tables, listed, layout, around)
    if tables:
        warn(
            f"The folders of {path} were taken for the classes. If they are in {tables[0]}, "
            "give that as --labeled, or give --label_column."
        )
    return _from_folders(path, tree, listed, layout.class_depth, around.piles)


def _holds_images(path: Path) -> bool:
    """Return whether a file is an archive or a Parquet file of images, and not one of labels."""
    kind = signatures.kind(pictures.head_of(path))
    with reading(path, "Parquet file" if kind == "parquet" else "file"), open_file(path) as stream:
        if kind == "parquet":
            return parquet.has_images(stream)
        is_workbook = workbooks.is_workbook(stream)
    if path.suffix.lower() == ".xlsx" and not is_workbook:
        raise InputError(f"--labeled={path} is damaged, or has a password. Save it again.")
    return kind in ("zip", "tar") and not is_workbook


def read(path: Path, layout: Layout, around: Surroundings) -> LabelledFiles:
    """Return the examples that one `--labeled` gives, whatever its form."""
    pictures.check_exists("--labeled", path)
    class_folders.check_depth(layout.class_depth)
    if path.suffix.lower() in _OTHER_SPREADSHEETS and not path.is_dir():
        raise InputError(f"--labeled={path} is a spreadsheet that is not read. Save it as .xlsx.")
    if path.is_dir() or _holds_images(path):
        return _from_tree(path, layout, around)
    return _from_table(path, DISK.read(str(path), label_rows.MAX_BYTES + 1), layout, around)
