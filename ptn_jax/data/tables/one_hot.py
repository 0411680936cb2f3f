"""A column for each class, with one 1 in each row, as Roboflow and ISIC write them."""

import contextlib

from ptn_jax.data.tables import label_cells
from ptn_jax.data.tables.label_cells import Label
from ptn_jax.data.tables.table import Table, word

_WORDS = {"true": 1.0, "false": 0.0, "": 0.0}
_LEAST_SHARE_BINARY = 0.75  # a row of totals, or a slip, leaves it a class's column


def _mark(cell: str) -> bool | None:
    """None, if it is neither 0 nor 1."""
    with contextlib.suppress(ValueError):
        number = _WORDS[cell.lower()] if cell.lower() in _WORDS else float(cell.replace(",", "."))
        return {0.0: False, 1.0: True}.get(number)
    return None


def _label(names: list[str], marks: tuple[bool | None, ...]) -> Label:
    if None in marks:
        return Label("", "something other than 0 or 1 in a class's column")
    pairs = zip(names, marks, strict=True)
    return label_cells.of_names(
        [name for name, mark in pairs if mark and word(name) != "unlabeled"]
    )


def labels(table: Table, rivals: list[int]) -> list[Label] | None:
    """None, if the table is not of this form. `rivals` could otherwise hold the labels."""
    named = [p for p in table.other_columns if p < len(table.header) and table.header[p].strip()]
    columns = {place: list(map(_mark, table.column(place))) for place in named}
    most_odd = (1 - _LEAST_SHARE_BINARY) * len(table.body)
    binary = {place: marks for place, marks in columns.items() if marks.count(None) <= most_odd}
    in_use = [marks for marks in binary.values() if any(marks)]
    if len(in_use) < 2 or any(map(all, in_use)):
        return None
    names = [table.name(place) for place in binary]
    found = [_label(names, marks) for marks in zip(*binary.values(), strict=True)]
    are_flags = set(rivals) - set(binary) and any(label.why_none for label in found)
    return None if are_flags else found
