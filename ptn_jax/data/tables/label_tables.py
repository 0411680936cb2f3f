"""This module reads the rows of a table: a CSV, a sheet of a workbook, or a list of records.

The columns are chosen on a sample, and the rows then stream past, so a large file is never held
as cells.
"""

import collections
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ptn_jax.data import label_rows, text
from ptn_jax.data.label_rows import FileChoices, LabelFile, LabelRow
from ptn_jax.data.tables import (
    box_columns,
    caffe,
    ecotaxa,
    folder_column,
    json_tables,
    label_cells,
    label_column,
    text_tables,
    workbooks,
)
from ptn_jax.data.tables import table as tables
from ptn_jax.data.tables.table import Locate, Table, text_of
from ptn_jax.data.tables.text_tables import Row
from ptn_jax.errors import InputError
from ptn_jax.system.messages import warn

_FIRST_ROWS = 60  # These tell a file's form, its header and its column of paths.
_SAMPLED_CELLS = 200_000
_LISTED_WITHOUT_A_CLASS = 100  # For each reason, further rows are only counted.
_OUR_COLUMNS = ("path", "label", "confidence", "decided_by", "original_label")

Rows = Callable[[], Iterable[Row]]  # Each call starts at the top again.


def _start_of(rows: Rows, locate: Locate, *, starts_with_header: bool = False) -> Table | None:
    first = itertools.islice(rows(), _FIRST_ROWS)
    kept = [row for row in first if not ecotaxa.is_row_of_types(row)]
    return tables.find(kept, locate, starts_with_header=starts_with_header)


def _sample(body: Iterable[Row], width: int) -> list[Row]:
    """Return rows from all over a table, and the first to fill each column."""
    most, stride = max(_SAMPLED_CELLS // width, 200), 1
    spread, first_to_fill, unfilled = list[Row](), list[Row](), list(range(width))
    for number, row in enumerate(body):
        if unfilled and any(row.cell(column) for column in unfilled):
            unfilled = [column for column in unfilled if not row.cell(column)]
            first_to_fill.append(row)
        if number % stride == 0:
            spread.append(row)
            if len(spread) > most:
                spread, stride = spread[::2], 2 * stride
    return sorted({row.line: row for row in spread + first_to_fill}.values())


def _read(
    source: str,
    form: str,
    start: Table | None,
    rows: Rows,
    locate: Locate,
    choices: FileChoices,
    *,
    is_explicit: bool = False,
) -> LabelFile:
    """Return the distinct rows of the table that begins with `start`."""
    if start is None:
        header = "path,xmin,ymin,xmax,ymax" if choices.wants_boxes else "path,label"
        raise InputError(
            f"{source} has no rows of paths and {'boxes' if choices.wants_boxes else 'labels'}. "
            f"It needs a header such as `{header}`, and a row for each."
        )
    if choices.path_column:
        if (chosen := start.place_of(choices.path_column)) is None:
            raise InputError(
                f"--path_column={choices.path_column} is not in {source}: {start.header}."
            )
        start = start._replace(path_column=chosen)
    table = start._replace(body=_sample(start.body_among(rows(), locate), start.width))
    folder, coordinates = folder_column.find(source, table, locate), box_columns.find(table)
    columns = [c for c in table.other_columns if not (coordinates and c in coordinates.in_use)]
    our_columns = [table.place_of(name) for name in _OUR_COLUMNS]
    is_ours = None not in our_columns[:3]
    is_surely_ours = is_ours and (choices.is_our_own or our_columns[3:] != [None, None])
    if choices.wants_boxes:
        labels = label_column.of_detections(table, columns)
    elif is_surely_ours:
        labels = label_column.of_examples(
            source, table, columns, folder, choices.label_column or "label"
        )
    else:
        labels = label_column.of_examples(source, table, columns, folder, choices.label_column)
        labels = label_column.with_denials(labels, table)

    distinct, unlabelled = dict[Any, LabelRow](), collections.Counter[str]()
    for row in start.body_among(rows(), locate):
        label = labels.label_in(row)
        if label.why_none and not choices.wants_boxes:
            unlabelled[label.why_none] += 1
            if unlabelled[label.why_none] > _LISTED_WITHOUT_A_CLASS:
                continue
        box = coordinates.box_in(row) if coordinates else None
        place = row.cell(table.path_column), folder is not None and row.cell(folder)
        key = row.line if label.why_none else (place, label.text, box)
        if key not in distinct:
            path = folder_column.path_in(row, table, folder, locate)
            further = [None if c is None else text_of(row.cell(c)) for c in our_columns[2:]]
            distinct[key] = LabelRow(row.line, path, *label, box, *(further if is_ours else ()))
            label_rows.check_rows(source, len(distinct) - _LISTED_WITHOUT_A_CLASS * len(unlabelled))
    entries = list(distinct.values())
    if not (choices.wants_boxes or is_surely_ours):
        entries = label_cells.in_context(source, entries, is_explicit=is_explicit)
    parts = [f"paths in column {table.name(table.path_column)}", labels.description]
    if folder is not None:
        parts.insert(1, f"their folders in {table.name(folder)}")
    if coordinates:
        unit = "shares of the image" if coordinates.is_relative else "pixels"
        parts.append(f"boxes in {','.join(map(table.name, coordinates.corners))} ({unit})")
    further_rows = {why: max(n - _LISTED_WITHOUT_A_CLASS, 0) for why, n in unlabelled.items()}
    return LabelFile(
        f"{form}: {', '.join(parts)}", entries, further_rows, labels_in=labels.description
    )


def of_records(
    source: str, form: str, records: list[dict[str, Any]], locate: Locate, choices: FileChoices
) -> LabelFile:
    """Return the rows of a list of records, as JSON and Parquet hold them."""
    rows = json_tables.rows_of(source, records)
    start = _start_of(lambda: rows, locate, starts_with_header=True)
    return _read(source, form, start, lambda: rows, locate, choices, is_explicit=True)


def of_workbook(source: str, raw: bytes, locate: Locate, choices: FileChoices) -> LabelFile:
    """Return the rows of the sheet that names the most files."""
    sheets = workbooks.sheets(source, raw)
    starts = {name: t for name, rows in sheets.items() if (t := _start_of(rows.__iter__, locate))}
    best = max(starts, key=lambda name: starts[name].files_named, default="")
    if others := [repr(n) for n, start in starts.items() if n != best and start.files_named >= 1]:
        warn(f"Only the sheet {best!r} of {source} was read, and not {', '.join(others)}.")
    form = f"the sheet {best!r} of a workbook"
    return _read(source, form, starts.get(best), lambda: sheets[best], locate, choices)


def of_text(source: str, raw: bytes, locate: Locate, choices: FileChoices) -> LabelFile:
    """Return the rows of a text, split in the way that finds the most files near its top."""
    assert choices.encoding is not None

    def rows(separator: str | None, *, stops_quietly: bool = False) -> Iterator[Row]:
        with text.reading_text(source, raw, str(choices.encoding)) as lines:
            if separator is None:
                yield from caffe.rows_of(lines)
            else:
                yield from text_tables.rows_of(
                    source, lines, separator, stops_quietly=stops_quietly
                )

    separators: list[str | None] = [*text_tables.SEPARATORS]
    if caffe.is_one(list(itertools.islice(rows(None), _FIRST_ROWS))):
        separators.append(None)
    starts = {
        separator: start
        for separator in separators
        if (start := _start_of(functools.partial(rows, separator, stops_quietly=True), locate))
    }
    best = max(starts, key=lambda separator: starts[separator].files_named, default=None)
    form = "a CSV" if best else "a list of paths and numbers"
    return _read(source, form, starts.get(best), functools.partial(rows, best), locate, choices)
