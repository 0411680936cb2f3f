"""This module turns the rows of a file of labels into examples, and counts those that are none."""

import collections
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import label_rows
from ptn_jax.data.label_rows import LabelFile, LabelRow
from ptn_jax.data.left_out import Remark
from ptn_jax.errors import InputError, counted, first_few
from ptn_jax.labeling.inputs import detections
from ptn_jax.labeling.inputs.name_matching import UPLOAD_PREFIX, NameIndex
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.inputs.table_paths import Finder
from ptn_jax.system.messages import warn

_ROWS_SHOWN, _CONFLICTS_SHOWN = 20, 500


class LabelledFiles(NamedTuple):
    """These are the examples that one `--labeled` gives."""

    pictures: list[Picture]
    description: str  # It says how their labels were read.
    skipped: Sequence[Remark] = ()
    skipped_boxes: Sequence[Remark] = ()
    rows: Sequence[LabelRow] = ()  # If they come from one table, this has each picture's row.
    labels_in: str = ""


def _indented(lines: list[str], most: int = _ROWS_SHOWN) -> str:
    indent = "\n  "
    return indent + first_few(lines, most, indent, last=indent)


def _warn_of_unlabelled(
    table: Path, rows: Sequence[LabelRow], further: Mapping[str, int], total: int
) -> None:
    by_reason = collections.defaultdict(list)
    for row in rows:
        by_reason[row.why_none].append(row)
    for reason, alike in by_reason.items():
        labels = ", ".join(list(dict.fromkeys(row.label for row in alike if row.label))[:5])
        most = _CONFLICTS_SHOWN if reason == label_rows.SEVERAL else _ROWS_SHOWN
        count = len(alike) + further.get(reason, 0)
        shown = [f"line {row.line}: {row.path}" if row.line else row.path for row in alike[:most]]
        if count > len(shown):
            shown.append(f"and {count - len(shown):,} more")
        warn(
            f"{count:,} of the {total:,} rows of {table} are not examples, for they have "
            f"{reason}{f' ({labels})' if labels else ''}:{_indented(shown, len(shown))}"
        )


def images_of(
    table: Path, file: LabelFile, finder: Finder, pile: Sequence[Picture], index: NameIndex
) -> dict[str, Picture]:
    """Return the image of each labelled row's path, or raise if one is missing."""
    usual_base = finder.settle_on_base([row.path for row in file.rows])
    lines = {row.path: row.line for row in reversed(file.rows) if not row.why_none}
    files = {path: finder.find(path) for path in reversed(lines)}
    images = {path: file.picture for path, file in files.items() if file}
    if missing := [path for path in files if path not in images]:
        matches = index.match(missing)
        namesakes = {
            path
            for path, shared in matches.in_other_folders.items()
            if not (shared or UPLOAD_PREFIX.search(path))
        }
        for path in missing:
            if path not in matches.images or path in namesakes:
                problem = (
                    "could be several images" if path in matches.ambiguous else "does not exist"
                )
                raise InputError(
                    f"{table}, line {lines[path]}: {path!r} {problem}. A path may be absolute, or "
                    "start from that file's folder, the current folder or --unlabeled. It may lack "
                    "its suffix if only one image has that name."
                )
            images[path] = pile[matches.images[path]]._replace(path=path)
    if substitutes := [
        f"line {lines[path]}: {images[path].location} for {path}"
        for path, file in files.items()
        if not (file and file.is_exact and file.base in (None, usual_base))
    ]:
        warn(
            f"Some files of {table} are not where it says, and files of the same name were taken. "
            f"Check that they are the same pictures:{_indented(substitutes)}"
        )
    return images


def _as_crops(
    rows: list[LabelRow], images: Mapping[str, Picture]
) -> tuple[list[tuple[Picture, LabelRow]], list[Remark]]:
    boxed, skipped = detections.in_their_images(
        [(images[row.path], row) for row in rows if row.box]
    )
    return [(images[row.path], row) for row in rows if not row.box] + boxed, skipped


def examples_of(
    table: Path, file: LabelFile, images: Mapping[str, Picture], *, takes_boxes: bool
) -> LabelledFiles:
    """Return a file's examples. A row's box is its picture if `takes_boxes`, and else its image."""
    labelled = [row for row in file.rows if not row.why_none]
    with_boxes = {images[row.path].location for row in labelled if row.box}
    if not takes_boxes:
        labelled = [row._replace(box=None) for row in labelled]
    locations = {path: picture.location for path, picture in images.items()}
    merged = label_rows.one_for_each_image(labelled, locations)
    if with_boxes and not takes_boxes:
        mixed = {locations[row.path]: row.path for row in merged if row.why_none}
        mixed = {location: path for location, path in mixed.items() if location in with_boxes}
        merged = [row for row in merged if locations[row.path] not in mixed]
        names = f" ({first_few(list(mixed.values()), _ROWS_SHOWN)})" if mixed else ""
        warn(
            f"{table} has boxes in {counted(len(with_boxes), 'image')}: "
            f"{len(with_boxes) - len(mixed):,} with one class, taken whole as examples, and "
            f"{len(mixed):,} with several, left out{names}. To label the boxes, give --boxes."
        )
    unlabelled = [row for row in [*file.rows, *merged] if row.why_none]
    total = len(file.rows) + sum(file.further_rows.values())
    _warn_of_unlabelled(table, unlabelled, file.further_rows, total)
    pairs, skipped_boxes = _as_crops([row for row in merged if not row.why_none], images)
    return LabelledFiles(
        pictures=[picture._replace(label=row.label) for picture, row in pairs],
        description=file.form,
        skipped_boxes=skipped_boxes,
        labels_in=file.labels_in,
        rows=[row._replace(path=picture.name) for picture, row in pairs],
    )
