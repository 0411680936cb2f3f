"""What `--labeled` names: class folders, a file of labels, or a folder that holds such files."""

import collections
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import signatures, trees
from ptn_jax.data.layouts import class_folders
from ptn_jax.data.splits import split_of_folder
from ptn_jax.data.tables import label_tables, text_tables, workbooks
from ptn_jax.data.tables.label_tables import LabelRow
from ptn_jax.errors import InputError, first_few, reading
from ptn_jax.labeling.inputs import pictures
from ptn_jax.labeling.inputs.pictures import Listing, Picture, Remark
from ptn_jax.labeling.inputs.table_paths import Finder
from ptn_jax.system.messages import say, warn

_OTHER_SPREADSHEETS = (".xls", ".ods", ".numbers")
# What Hugging Face, Roboflow and EcoTaxa put beside the images.
_BESIDE_IMAGES = re.compile(
    r"(.*/)?(metadata\.(csv|jsonl)|_classes\.csv|_annotations\.coco\.json|ecotaxa[^/]*\.tsv)",
    re.IGNORECASE,
)
_ROWS_SHOWN = 20


class Layout(NamedTuple):
    """The flags that settle what the files leave open."""

    class_depth: int | None = None
    path_column: str | None = None
    label_column: str | None = None


class LabelledFiles(NamedTuple):
    pictures: list[Picture]
    skipped: list[Remark]
    rows: Sequence[LabelRow] = ()  # each picture's row, if they come from one table


def _some(lines: list[str]) -> str:
    indent = "\n  "
    return indent + first_few(lines, _ROWS_SHOWN, indent, last=indent)


def _warn_of_unlabelled(table: Path, entries: list[LabelRow]) -> None:
    by_cause = collections.defaultdict(list)
    for entry in entries:
        if entry.why_none:
            by_cause[entry.why_none].append(entry)
    for cause, own in by_cause.items():
        shown = ", ".join(list(dict.fromkeys(e.label for e in own if e.label))[:5])
        rows = [f"line {entry.line}: {entry.path}" for entry in own]
        warn(
            f"{len(own):,} of the {len(entries):,} rows of {table} are not examples, for they have "
            f"{cause}{f' ({shown})' if shown else ''}:{_some(rows)}"
        )


def _from_table(table: Path, raw: bytes, piles: Sequence[Path], layout: Layout) -> LabelledFiles:
    finder, found, substitutes = Finder(table, piles), [], []
    columns = label_tables.Columns(layout.path_column, layout.label_column)
    entries = label_tables.read(str(table), raw, lambda path: bool(finder.find(path)), columns)
    usual_base = finder.settle_on_base([entry.path for entry in entries])
    labelled = [entry for entry in entries if not entry.why_none]
    for line, path, label, *_ in labelled:
        file = finder.find(path)
        if file is None:
            raise InputError(
                f"{table}, line {line}: {path!r} does not exist. A path may be absolute, or start "
                "from that file's folder, the current folder or --unlabeled. It may lack its "
                "suffix if only one image has that name."
            )
        found.append(file.picture._replace(label=label))
        if not file.is_exact or file.base not in (None, usual_base):
            substitutes.append(f"line {line}: {file.picture.location} for {path}")
    _warn_of_unlabelled(table, entries)
    if substitutes:
        warn(
            f"Some files of {table} are not where it says, and files of the same name were taken. "
            f"Check that they are the same pictures:{_some(substitutes)}"
        )
    return LabelledFiles(found, [], labelled)


def _from_folders(tree: trees.Tree, listed: Listing, depth: int | None) -> LabelledFiles:
    classes, found = class_folders.merged_classes(tree, depth), LabelledFiles([], [*listed.skipped])
    for picture in listed.pictures:
        if label := classes[picture.name]:
            found.pictures.append(picture._replace(label=unicodedata.normalize("NFC", label)))
        else:
            found.skipped.append(Remark(picture.name, "it is in no class folder"))
    return found


def _has_class_folders(tree: trees.Tree, tables: list[str]) -> bool:
    """Whether images lie in several folders that are neither splits nor a table's own."""
    homes = {name.rpartition("/")[0] for name in tables}
    folders = {name.rpartition("/")[0] for name in tree.images}
    if len(homes) > 1 and not any(split_of_folder(home.rpartition("/")[2]) for home in homes):
        homes = set()  # each class folder has a table
    names = {folder.rpartition("/")[2] for folder in folders - homes}
    return sum(not split_of_folder(name) for name in names) > 1


def _from_tree(path: Path, layout: Layout) -> LabelledFiles:
    tree = trees.open_tree(path)
    listed = pictures.in_tree("--labeled", path, tree)
    tables = [name for name in tree.names if _BESIDE_IMAGES.fullmatch(name)]
    if not tables:
        return _from_folders(tree, listed, layout.class_depth)
    is_ecotaxa = any(name.lower().endswith(".tsv") for name in tables)  # which sorts into folders
    if _has_class_folders(tree, tables) and not (layout.label_column or is_ecotaxa):
        warn(
            f"The folders of {path} were taken for the classes. If they are in {tables[0]}, "
            "give that as --labeled, or give --label_column."
        )
        return _from_folders(tree, listed, layout.class_depth)
    say(f"The labels of {path} are read from {first_few(tables, _ROWS_SHOWN)}.")
    found = []
    for name in tables:
        with reading(path / name, "file of labels"), tree.open(name) as stream:
            raw = stream.read(text_tables.MAX_BYTES + 1)
        found += _from_table(path / name, raw, [(path / name).parent], layout).pictures
    return LabelledFiles(found, [])


def read(path: Path, piles: Sequence[Path], layout: Layout) -> LabelledFiles:
    pictures.check_exists("--labeled", path)
    class_folders.check_depth(layout.class_depth)
    if path.is_dir():
        return _from_tree(path, layout)
    if path.suffix.lower() in _OTHER_SPREADSHEETS:
        raise InputError(f"--labeled={path} is a spreadsheet that is not read. Save it as .xlsx.")
    is_archive = signatures.kind(pictures.head_of(path)) in ("zip", "tar")
    with reading(path, "file of labels"), trees.open_file(path) as stream:
        is_workbook = workbooks.is_workbook(stream)
        if path.suffix.lower() == ".xlsx" and not is_workbook:
            raise InputError(f"--labeled={path} is damaged, or has a password. Save it again.")
        if is_archive and not is_workbook:
            return _from_tree(path, layout)
        stream.seek(0)
        raw = stream.read(text_tables.MAX_BYTES + 1)
    return _from_table(path, raw, piles, layout)
