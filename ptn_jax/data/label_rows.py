"""This module defines what every reader of a file of labels or of boxes returns."""

import collections
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ptn_jax.data.boxes import StatedBox
from ptn_jax.errors import InputError

MAX_BYTES = 256 * 2**20
MAX_ROWS = 1_000_000

NO_LABEL = "no label"
SEVERAL = "several labels, and an image gets one class"


class FileChoices(NamedTuple):
    """These are the choices with which a file is read. A column is a header, or a number from 1."""

    path_column: str | None = None
    label_column: str | None = None
    encoding: str | None = None
    wants_boxes: bool = False  # The file is `--boxes`, so it needs coordinates and no labels.
    is_our_own: bool = False  # We wrote the table, so each of its labels is one class.


class LabelRow(NamedTuple):
    """This is what a file says of one image, or of one box in it."""

    line: int  # Where lines mean nothing, it is the record's number, or 0 for a whole file.
    path: str  # It has forward slashes.
    label: str
    why_none: str = ""  # This says what the row has in place of a class.
    box: StatedBox | None = None
    # Only a copy of `labels.csv` has these.
    confidence: str | None = None
    decided_by: str | None = None
    original_label: str | None = None


class LabelFile(NamedTuple):
    """This is all that was read from one file, or from one folder of annotations."""

    form: str  # It says how the file was understood, as in "COCO" or "a CSV, with … in column …".
    rows: list[LabelRow]
    further_rows: Mapping[str, int] = {}  # These were only counted, by why they have no class.
    document: Any = None  # This is the parsed file, for an export that keeps its other fields.
    labels_in: str = ""  # It says which of a table's columns the labels were taken from.


def row_of(line: int, path: Any, label: Any, box: StatedBox | None = None) -> LabelRow:
    """Return the row of a format that states its labels outright, so that none is reinterpreted."""
    name = "" if label is None else unicodedata.normalize("NFC", str(label)).strip()
    return LabelRow(line, str(path).replace("\\", "/"), name, "" if name else NO_LABEL, box)


def check_bytes(source: str, raw: bytes) -> None:
    """Raise if a file of labels is past the limit on size."""
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{source} is too large: a file of labels may have {MAX_BYTES // 2**20} MiB."
        )


def check_rows(source: str, count: int) -> None:
    """Raise if a file has more labels or boxes than the limit."""
    if count > MAX_ROWS:
        raise InputError(
            f"{source} is too large: it may have {MAX_ROWS:,} labels or boxes. Give it in parts."
        )


def one_for_each_image(rows: Iterable[LabelRow], image_of: Mapping[str, str]) -> list[LabelRow]:
    """Return one row for each image or box. One whose rows disagree has several labels.

    `image_of` tells which paths are the same image.
    """
    groups = collections.defaultdict(list)
    for row in rows:
        groups[image_of[row.path], row.box and row.box.corners].append(row)
    merged = []
    for first, *others in groups.values():
        labels = list(dict.fromkeys(row.label for row in [first, *others]))
        is_agreed = len(labels) == 1
        merged.append(
            first if is_agreed else first._replace(label=" + ".join(labels), why_none=SEVERAL)
        )
    return merged
