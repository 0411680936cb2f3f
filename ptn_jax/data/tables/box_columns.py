"""This module finds a table's columns of coordinates, and reads a row's box from them."""

import math
import re
from typing import NamedTuple

from ptn_jax.data import boxes
from ptn_jax.data.boxes import StatedBox
from ptn_jax.data.tables.table import CORNER_HEADERS, Table, word
from ptn_jax.data.tables.text_tables import MISSING, Row

_CONFIDENCE_HEADERS = ("detectorconfidence", "confidence", "conf", "score", "probability", "prob")
_SIZE_HEADERS = (("imagewidth", "imageheight"), ("imgwidth", "imgheight"), ("width", "height"))
_THOUSANDS = re.compile(r"[1-9]\d?,\d{3}(\.\d+)?")
_LARGEST_SHARE = 1.5  # A box may reach past its image's edge.


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").strip().lstrip("'").removesuffix("px"))
    except ValueError:
        return math.nan


def _confidence(cell: str) -> float | None:
    number = _number(cell.replace("%", "")) / (100 if "%" in cell else 1)
    return number if math.isfinite(number) else None


class BoxColumns(NamedTuple):
    """These are the columns that state a box."""

    corners: list[int]
    image_size: list[int]
    confidence: int | None
    is_relative: bool = False
    commas_group_digits: bool = False  # Otherwise they are decimal commas.
    full_confidence: float = 1

    @property
    def in_use(self) -> list[int]:
        """Return all these columns, none of which can hold the labels."""
        return [*self.corners, *self.image_size, *filter(None, [self.confidence])]

    def box_in(self, row: Row) -> StatedBox | None:
        """Return a row's box, or None if its coordinates are all missing."""
        cells = [row.cell(column).strip() for column in self.corners]
        if all(not cell or MISSING.fullmatch(cell) for cell in cells):
            return None
        cells += [row.cell(column) for column in self.image_size]
        if self.commas_group_digits:
            cells = [cell.replace(",", "") for cell in cells]
        left, top, right, bottom, *sides = map(_number, cells)
        confidence = None if self.confidence is None else _confidence(row.cell(self.confidence))
        return StatedBox(
            corners=(left, top, right, bottom),
            is_relative=self.is_relative,
            image_size=boxes.stated_size(*sides) if sides else None,
            confidence=confidence and confidence / self.full_confidence,
        )


def _states_the_boxes_size(columns: BoxColumns, table: Table) -> bool:
    """Return whether "width" and "height" are mostly the boxes' own, and not the images'."""
    gaps = [
        abs(box.corners[2] - box.corners[0] - box.image_size[0])
        for box in map(columns.box_in, table.body)
        if box and box.image_size
    ]
    return 2 * sum(gap <= 1.5 for gap in gaps) > len(gaps)


def find(table: Table) -> BoxColumns | None:
    """Return a table's columns of boxes, or None if it lacks any of the four corners."""
    words = [word(cell) for cell in table.header]
    corners = [
        next((column for column, name in enumerate(words) if re.fullmatch(header, name)), -1)
        for header in CORNER_HEADERS
    ]
    if -1 in corners:
        return None
    size = next((names for names in _SIZE_HEADERS if {*names} <= {*words}), ())
    confidence = next((words.index(name) for name in _CONFIDENCE_HEADERS if name in words), None)
    columns = BoxColumns(corners, [words.index(name) for name in size], confidence)
    numbers = (row.cell(c).strip() for row in table.body for c in corners + columns.image_size)
    with_commas = [cell for cell in numbers if "," in cell]
    columns = columns._replace(commas_group_digits=all(map(_THOUSANDS.fullmatch, with_commas)))
    if size == _SIZE_HEADERS[-1] and _states_the_boxes_size(columns, table):
        columns = columns._replace(image_size=[])
    stated = list(filter(None, map(columns.box_in, table.body)))
    return columns._replace(
        is_relative=2 * sum(max(box.corners) > _LARGEST_SHARE for box in stated) < len(stated),
        full_confidence=100 if any((box.confidence or 0) > _LARGEST_SHARE for box in stated) else 1,
    )
