"""What `--labeled` names: class folders, an archive of them, or a CSV."""

import unicodedata
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import signatures, trees
from ptn_jax.data.layouts import class_folders
from ptn_jax.data.tables import label_tables, text_tables
from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.inputs import pictures
from ptn_jax.labeling.inputs.pictures import Listing, Remark
from ptn_jax.labeling.inputs.table_paths import Finder
from ptn_jax.system.messages import warn

_SPREADSHEETS = (".xlsx", ".xls", ".ods", ".numbers")
_UNLABELED = ("", "-1")
_SUBSTITUTES_SHOWN = 20


class Layout(NamedTuple):
    """The flags that settle what the files leave open."""

    class_depth: int | None = None
    path_column: str | None = None
    label_column: str | None = None


def _from_folders(path: Path, depth: int | None) -> Listing:
    tree = trees.open_tree(path)
    listed = pictures.in_tree("--labeled", path, tree)
    classes, examples = class_folders.merged_classes(tree, depth), []
    for picture in listed.pictures:
        if label := classes[picture.name]:
            examples.append(picture._replace(label=unicodedata.normalize("NFC", label)))
        else:
            listed.skipped.append(Remark(picture.name, "it is in no class folder"))
    return Listing(examples, listed.skipped)


def _warn_of_substitutes(table: Path, substitutes: list[str]) -> None:
    if more := max(len(substitutes) - _SUBSTITUTES_SHOWN, 0):
        substitutes[_SUBSTITUTES_SHOWN:] = [f"and {more:,} more"]
    warn(
        f"Some files of {table} are not where it says, and files of the same name were taken. "
        "Check that they are the same pictures:\n  " + "\n  ".join(substitutes)
    )


def _from_table(table: Path, unlabeled: Path, layout: Layout) -> Listing:
    with reading(table, "CSV"), trees.open_file(table) as stream:
        raw = stream.read(text_tables.MAX_BYTES + 1)
    finder, listing, substitutes = Finder(table, unlabeled), Listing([], []), []
    columns = label_tables.Columns(layout.path_column, layout.label_column)
    pairs = label_tables.read_pairs(str(table), raw, lambda p: bool(finder.find(p)), columns)
    # Among labels of ±1, −1 is a class.
    is_signed = len({label for _, _, label in pairs} - set(_UNLABELED)) < 2
    usual_base = finder.settle_on_base([path for _, path, _ in pairs])
    for line, path, label in pairs:
        if not label or (label in _UNLABELED and not is_signed):
            listing.skipped.append(Remark(path, f"line {line} of {table.name} gives it no label"))
            continue
        found = finder.find(path)
        if found is None:
            raise InputError(
                f"{table}, line {line}: {path!r} does not exist. A path may be absolute, or start "
                "from the CSV's folder, the current folder or --unlabeled. It may lack its suffix "
                "if only one image has that name."
            )
        listing.pictures.append(found.picture._replace(label=label))
        if not found.is_exact or found.base not in (None, usual_base):
            substitutes.append(f"line {line}: {found.picture.location} for {path}")
    if substitutes:
        _warn_of_substitutes(table, substitutes)
    return listing


def read(path: Path, unlabeled: Path, layout: Layout) -> Listing:
    pictures.check_exists("--labeled", path)
    class_folders.check_depth(layout.class_depth)
    if path.is_file() and path.suffix.lower() in _SPREADSHEETS:
        raise InputError(f"--labeled={path} is a spreadsheet. Save it as CSV.")
    if path.is_dir() or signatures.kind(pictures.head_of(path)) in ("zip", "tar"):
        listing = _from_folders(path, layout.class_depth)
    else:
        listing = _from_table(path, unlabeled, layout)
    class_folders.warn_of_near_twins(str(path), (str(p.label) for p in listing.pictures))
    return listing
