"""This module reads a column for each class, with one 1 in each row, as Roboflow and ISIC do."""

import contextlib
import functools

from ptn_jax.data.tables import label_cells
from ptn_jax.data.tables.label_cells import Label
from ptn_jax.data.tables.table import Table, word
from ptn_jax.data.tables.text_tables import Row

_WORDS = {"true": 1.0, "false": 0.0, "": 0.0}
_LEAST_SHARE_BINARY = 0.75  # A row of totals, or a slip, leaves it a class's column.


@functools.lru_cache(maxsize=64)
def mark(cell: str) -> bool | None:
    """Return whether a cell is 1 or 0, in any spelling, or None if it is neither."""
    cell = cell.strip().lower()
    with contextlib.suppress(ValueError):
        number = _WORDS[cell] if cell in _WORDS else float(cell.replace(",", "."))
        return {0.0: False, 1.0: True}.get(number)
    return None


def label_in(row: Row, classes: dict[int, str]) -> Label:
    """Return the class whose column has the row's 1."""
    marks = {name: mark(row.cell(column)) for column, name in classes.items()}
    if None in marks.values():
        return Label("", "something other than 0 or 1 in a class's column")
    marked = [name for name, is_set in marks.items() if is_set and word(name) != "unlabeled"]
    return label_cells.of_names(marked)


def class_columns(table: Table, rivals: list[int], *, is_roboflows: bool) -> dict[int, str]:
    """Return each class by its column, or nothing if the table is not of this form.

    `rivals` are the columns that could otherwise hold the labels.
    """
    named = [c for c in table.other_columns if c < len(table.header) and table.header[c].strip()]
    marks = {column: list(map(mark, table.column(column))) for column in named}
    most_odd = (1 - _LEAST_SHARE_BINARY) * len(table.body)
    classes = {c: table.name(c) for c in named if marks[c].count(None) <= most_odd}
    in_use = [marks[column] for column in classes if any(marks[column])]
    has_other_rivals = bool(set(rivals) - set(classes))
    if is_roboflows:
        return classes
    if len(in_use) == 1:  # A split may hold just one class, but a column of 0 and 1 is two.
        return classes if all(in_use[0]) and not has_other_rivals else {}
    if not in_use or any(map(all, in_use)):
        return {}
    are_flags = has_other_rivals and any(label_in(row, classes).why_none for row in table.body)
    return {} if are_flags else classes
