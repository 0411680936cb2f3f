"""This module reads `--labeled`: class folders, a file of labels, or a folder that holds such."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import label_rows, left_out, signatures
from ptn_jax.data.annotations import any_file
from ptn_jax.data.annotations import folders as annotation_folders
from ptn_jax.data.label_rows import FileChoices
from ptn_jax.data.layouts import class_folders
from ptn_jax.data.left_out import Remark
from ptn_jax.data.tables import label_tables, workbooks
from ptn_jax.data.trees import opening, parquet
from ptn_jax.data.trees.folders import DISK
from ptn_jax.data.trees.tree import Record, Tree, open_file
from ptn_jax.errors import InputError, first_few, reading
from ptn_jax.labeling.inputs import detections, example_rows, pictures, tables_in_trees
from ptn_jax.labeling.inputs.example_rows import LabelledFiles
from ptn_jax.labeling.inputs.pictures import Listing, Picture
from ptn_jax.labeling.inputs.table_paths import Finder
from ptn_jax.system.messages import warn

_OTHER_SPREADSHEETS = (".xls", ".ods", ".numbers")
_IMAGE_FOLDERS = ("images", "JPEGImages")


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
    index = detections.index_of(around.images)

    def locate(stated: str) -> object:
        # A column of bare ids looks like any other, so the images in every folder are asked too.
        return finder.locate(stated) or (not {*"./"} & {*stated} and index.has_name(stated))

    file = any_file.read(str(table), raw, locate, layout.choices)
    images = example_rows.images_of(table, file, finder, around.images, index)
    return example_rows.examples_of(table, file, images, takes_boxes=around.takes_boxes)


def _from_records(
    path: Path, records: list[Record], listed: Listing, layout: Layout, around: Surroundings
) -> LabelledFiles:
    images = {picture.path: picture for picture in listed.pictures}
    choices = layout.choices._replace(path_column="file_name")
    file = label_tables.of_records(str(path), "its own records", records, images.get, choices)
    examples = example_rows.examples_of(path, file, images, takes_boxes=around.takes_boxes)
    stems = {record["file_name"].rpartition(".")[0] for record in records}
    beside = {name for name, _ in listed.skipped if name.endswith((".cls", ".json"))}
    return _with_the_rest(listed, examples, {n for n in beside if n.rpartition(".")[0] in stems})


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


def _outside_the_piles(path: Path, tree: Tree, piles: Sequence[Path]) -> list[str]:
    """Return a tree's images, but for those of any pile that is one of its folders."""
    # The pile may be a link among the examples, or be reached through one.
    inner = tuple(
        f"{os.path.relpath(resolve(pile), resolve(path))}/".replace(os.sep, "/")
        for pile in piles
        for resolve in (os.path.abspath, os.path.realpath)
    )
    return [name for name in tree.images if not f"{name}/".startswith(inner)]


def _from_folders(
    tree: Tree, listed: Listing, names: list[str], depth: int | None
) -> LabelledFiles:
    reasons = dict.fromkeys(sorted({*tree.images} - {*names}), left_out.IN_THE_PILE)
    classes, classless, description = class_folders.example_classes(tree, names, depth)
    return LabelledFiles(
        pictures=[p._replace(label=classes[p.path]) for p in listed.pictures if p.path in classes],
        description=description,
        skipped=[*listed.skipped, *(Remark(*pair) for pair in (reasons | classless).items())],
    )


def _with_the_rest(
    listed: Listing, examples: LabelledFiles, read: Collection[str]
) -> LabelledFiles:
    """Return some examples, with every other file of their tree as skipped, but those `read`."""
    used = {picture.location for picture in examples.pictures}
    unused = [
        Remark(p.path, left_out.NOT_LISTED) for p in listed.pictures if p.location not in used
    ]
    others = [remark for remark in listed.skipped if remark.name not in read]
    return examples._replace(skipped=others + unused, rows=())


def _from_tables(
    path: Path, tree: Tree, tables: list[str], listed: Listing, layout: Layout, around: Surroundings
) -> LabelledFiles:
    """Return the examples of a tree's tables. One that is only named like labels may have none."""
    parts, refusals = dict[str, LabelledFiles](), []
    standard = tables_in_trees.with_standard_names(tree)
    for name in tables:
        beside = Surroundings([(path / name).parent], listed.pictures, around.takes_boxes)
        raw = tree.read(name, label_rows.MAX_BYTES + 1)
        try:
            part = _from_table(path / name, raw, layout, beside)
            first = next(iter(parts.values()), part)
            # Kaggle's test.csv has other columns, and no labels.
            if name not in standard and part.labels_in.lower() != first.labels_in.lower():
                raise InputError(f"{path / name} does not have its {first.labels_in}.")
            parts[name] = part
        except InputError as error:
            if name in standard:
                raise
            refusals.append(error)
    if not parts:
        raise refusals[0]
    for refusal in refusals:
        warn(f"A table was left out: {refusal}")
    examples = LabelledFiles(
        pictures=[picture for part in parts.values() for picture in part.pictures],
        description=first_few([f"{n} ({part.description})" for n, part in parts.items()], 3),
        skipped_boxes=[remark for part in parts.values() for remark in part.skipped_boxes],
    )
    return _with_the_rest(listed, examples, read=tables)


def _from_tree(path: Path, layout: Layout, around: Surroundings) -> LabelledFiles:
    tree = opening.open_images(path, layout.encoding)
    listed = pictures.in_tree(path, tree)
    if 2 * len(records := tree.records()) > len(tree.images):
        return _from_records(path, records, listed, layout, around)
    tables = tables_in_trees.with_standard_names(tree)
    names = _outside_the_piles(path, tree, around.piles)
    has_classes = tables_in_trees.has_class_folders(names, tables)
    if records and not has_classes:
        return _from_records(path, records, listed, layout, around)
    if not tables and (form := annotation_folders.form_of(tree)):
        if around.takes_boxes or not has_classes:
            return _from_annotations(path, tree, form, listed, layout, around)
        warn(f"The folders of {path} were taken for the classes. Its {form} files need --boxes.")
    pictures.require_images("--labeled", path, listed)
    is_ecotaxa = any(name.lower().endswith(".tsv") for name in tables)  # It sorts into folders.
    tables = tables or tables_in_trees.with_likely_names(tree)
    if tables and (not has_classes or layout.label_column or is_ecotaxa):
        return _from_tables(path, tree, tables, listed, layout, around)
    if tables:
        warn(
            f"The folders of {path} were taken for the classes. If they are in {tables[0]}, "
            "give that as --labeled, or give --label_column."
        )
    return _from_folders(tree, listed, names, layout.class_depth)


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
