"""The paths and the labels in a file of any of the forms, by its columns' names and content."""

import io
import re
from collections.abc import Iterable
from typing import NamedTuple

from ptn_jax.data.tables import (
    caffe,
    ecotaxa,
    folder_column,
    json_tables,
    label_cells,
    one_hot,
    text_tables,
    workbooks,
)
from ptn_jax.data.tables import table as tables
from ptn_jax.data.tables.label_cells import Label
from ptn_jax.data.tables.table import LABEL_HEADERS, Exists, Table, word
from ptn_jax.data.tables.text_tables import Row
from ptn_jax.errors import InputError
from ptn_jax.system.messages import warn

_NEVER_LABELS = re.compile(
    r"(annotation)?id|index|unnamed\d+|annotator|leadtime|(created|updated)at|agreement|"
    r"confidence|score|split|notes?|comments?|width|height|date|time|decidedby|originallabel|"
    r"datetime|deleteflag|rootfolder|relativepath"
)


class Columns(NamedTuple):
    """A user's choice of columns, each by its header or by its number from 1."""

    path: str | None = None
    label: str | None = None


class LabelRow(NamedTuple):
    line: int  # or, in JSON, the record's number
    path: str  # with forward slashes
    label: str
    why_none: str  # what the row has instead of a class
    # In a copy of `labels.csv`:
    confidence: str | None = None
    decided_by: str | None = None
    original_label: str | None = None


def _found(rows: list[Row], exists: Exists, starts_with_header: bool = False) -> Table | None:
    kept = [row for row in rows[:50] if not ecotaxa.is_row_of_types(row)] + rows[50:]
    return tables.find(kept, exists, starts_with_header)


def _in_workbook(source: str, raw: bytes, exists: Exists) -> Table | None:
    sheets = workbooks.sheets(source, raw).items()
    found = {name: table for name, rows in sheets if (table := _found(rows, exists))}
    best = max(found, key=lambda name: found[name].files_named, default="")
    if others := [name for name, own in found.items() if name != best and own.files_named >= 1]:
        warn(
            f"Only the sheet {best!r} of {source} was read, and not {', '.join(map(repr, others))}."
        )
    return found.get(best)


def _table(source: str, raw: bytes, exists: Exists) -> tuple[Table | None, str | None]:
    """And its code page, if that was guessed. The form that finds most files wins."""
    if len(raw) <= text_tables.MAX_BYTES and workbooks.is_workbook(io.BytesIO(raw)):
        return _in_workbook(source, raw, exists), None
    readings = text_tables.readings(source, raw)
    if json_tables.is_json(readings[0].text):
        rows = json_tables.rows_of(source, readings[0].text)
        return _found(rows, exists, starts_with_header=True), readings[0].code_page
    found = []
    for text, code_page in readings:
        forms = [text_tables.rows_of(text, own) for own in text_tables.SEPARATORS if own in text]
        forms.append(caffe.rows_of(text))
        found += [(table, code_page) for rows in forms if (table := _found(rows, exists))]
    return max(found, key=lambda pair: pair[0].files_named, default=(None, None))


def _is_row_number(values: list[str]) -> bool:
    """Or a measurement: numbers that never repeat."""
    is_numeric = all(re.fullmatch(r"[-+]?[\d.,:TZ -]+", value) for value in values)
    return is_numeric and len(set(values)) == len(values)


def _unnamed_candidates(table: Table, folder: int | None) -> list[int]:
    filled = [place for place in table.other_columns if any(table.column(place))]
    candidates = [p for p in filled if not _NEVER_LABELS.fullmatch(word(table.name(p)))]
    if len(filled) > 1:
        candidates = [p for p in candidates if not _is_row_number(table.column(p))]
    species = [place for place in candidates if word(table.name(place)) == "species"]
    if folder is not None and species:  # a camera trap's table, with many other fields
        return species
    return [place for place in candidates if place != folder] or candidates


def _labels(source: str, table: Table, folder: int | None, choice: str | None) -> list[Label]:
    def of_column(place: int) -> list[Label]:
        return label_cells.read(source, table.cells(place), [row.line for row in table.body])

    others = table.other_columns
    listed = ", ".join(table.name(place) for place in others)
    if (chosen := table.place_of(choice or ecotaxa.LABEL_COLUMN)) in others:
        return of_column(chosen)
    if choice:
        raise InputError(f"--label_column={choice} is not in {source}. It has: {listed}.")
    named = [place for place in others if LABEL_HEADERS.fullmatch(word(table.name(place)))]
    candidates = named or _unnamed_candidates(table, folder)
    if not named and (marked := one_hot.labels(table, candidates)):
        return marked
    if len(candidates) > 1 or not candidates:
        if not (named or (table.path_column, *candidates[:1]) == (0, 1)):
            raise InputError(
                f"Which column of {source} holds the labels? "
                f"Give --label_column with one of: {listed}."
            )
        warn(
            f"The labels were taken from column {table.name(candidates[0])} of {source}. If they "
            f"are in {' or '.join(map(table.name, candidates[1:]))}, give --label_column."
        )
    return of_column(candidates[0])


def _columns_of_our_labels(table: Table) -> list[Iterable[str | None]]:
    """Return the further columns of a `LabelRow`, if the header is that of `labels.csv`."""
    names = "path", "label", "confidence", "decided_by", "original_label"
    places = [table.place_of(name) for name in names]
    if None in places[:3]:
        return []
    return [[None] * len(table.body) if p is None else table.column(p) for p in places[2:]]


def read(source: str, raw: bytes, exists: Exists, wanted: Columns = Columns()) -> list[LabelRow]:  # noqa: B008
    table, code_page = _table(source, raw, exists)
    if table is None:
        raise InputError(
            f"{source} has no rows of paths and labels. "
            "It needs a header such as `path,label`, and a row for each image."
        )
    if wanted.path:
        if (place := table.place_of(wanted.path)) is None:
            raise InputError(f"--path_column={wanted.path} is not in {source}: {table.header}.")
        table = table._replace(path_column=place)
    paths, folder = folder_column.paths(source, table, exists)
    labels = ecotaxa.validated(table, _labels(source, table, folder, wanted.label))
    columns = zip(table.body, paths, labels, *_columns_of_our_labels(table), strict=True)
    entries = [LabelRow(row.line, path, *label, *own) for row, path, label, *own in columns]
    for entry in entries:
        if text_tables.UNREADABLE in entry.path + entry.label:
            raise InputError(
                f"{source}, line {entry.line} has a byte that is not text. Save it as UTF-8."
            )
    if code_page and (guessed := sorted({e.label for e in entries if not e.label.isascii()})):
        warn(
            f"{source} is not in UTF-8, and was read as {code_page}, with labels such as "
            f"{', '.join(guessed[:3])}. If those are garbled, save it as UTF-8."
        )
    return entries
