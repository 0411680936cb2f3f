"""EcoTaxa's tables, which have a row of types under the header, and hold guesses beside labels."""

import re

from ptn_jax.data.tables.label_cells import Label
from ptn_jax.data.tables.table import Table
from ptn_jax.data.tables.text_tables import Row

LABEL_COLUMN = "object_annotation_category"

_TYPES = ("[t]", "[f]")
_UNIT = re.compile(r"\[.*]|\(.*\)|-*")


def is_row_of_types(row: Row) -> bool:
    """Or of units, as other tools have there."""
    cells = [cell.strip().lower() for cell in row.cells]
    return sum(cell in _TYPES for cell in cells) > 1 or all(map(_UNIT.fullmatch, cells))


def validated(table: Table, labels: list[Label]) -> list[Label]:
    """Those that are "predicted" or "dubious" are no person's word."""
    place = table.place_of("object_annotation_status")
    if place is None:
        return labels
    return [
        label
        if label.why_none or status.lower() in ("validated", "")
        else Label(label.text, "a label that is not validated")
        for label, status in zip(labels, table.column(place), strict=True)
    ]
