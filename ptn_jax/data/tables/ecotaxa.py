"""This module knows EcoTaxa's tables, which have a row of types under the header."""

import re

from ptn_jax.data.tables.text_tables import Row

LABEL_COLUMN = "object_annotation_category"
STATUS_COLUMN = "object_annotation_status"

_TYPES = ("[t]", "[f]")
_UNIT = re.compile(r"\[.*]|\(.*\)|-*")


def is_row_of_types(row: Row) -> bool:
    """Return whether a row gives its columns' types, or their units as other tools do."""
    cells = [cell.strip().lower() for cell in row.cells]
    return sum(cell in _TYPES for cell in cells) > 1 or all(map(_UNIT.fullmatch, cells))


def is_guess(status: str) -> bool:
    """Return whether a status, such as "predicted" or "dubious", marks no person's word."""
    return status.lower() not in ("validated", "")
