"""This module finds where a table's rows start, and which of its columns holds the paths."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ptn_jax.data.tables import text_tables
from ptn_jax.data.tables.text_tables import Row

SAMPLED_ROWS = 20

# Headers, as `word` spells them.
_PATH_HEADERS = re.compile(r"(file|image|img|photo|picture)?(path|name|file|url|id)?s?(?<=..)")
LABEL_HEADERS = re.compile(r"(label|class|category)(name)?|labels|classes|choice|target")
CORNER_HEADERS = tuple(
    f"(b?box|bndbox)?({names})"
    for names in (
        "xmin|minx|x1|xtl|left",
        "ymin|miny|y1|ytl|top",
        "xmax|maxx|x2|xbr|right",
        "ymax|maxy|y2|ybr|bottom",
    )
)
_SUFFIX = re.compile(r"\.[a-z]\w{1,3}$", re.IGNORECASE)
_MOST_TITLE_ROWS = 20

Locate = Callable[
    [str], object
]  # It returns where a path's image is, or nothing if it is not found.


class Table(NamedTuple):
    """A table is a header with some of its rows, from which its columns can be told."""

    header: list[str]  # empty if there is none
    body: list[Row]
    path_column: int
    files_named: float  # how many of the sampled rows name a file

    @property
    def width(self) -> int:
        """Return the number of columns."""
        return max(len(self.header), *(len(row.cells) for row in self.body[:SAMPLED_ROWS]))

    @property
    def other_columns(self) -> list[int]:
        """Return every column but that of the paths."""
        return [place for place in range(self.width) if place != self.path_column]

    def body_among(self, rows: Iterable[Row], locate: Locate) -> Iterator[Row]:
        """Yield the rows from this table's first on, without comments and repeated headers."""
        first_line = self.body[0].line
        for row in rows:
            is_comment = row.cells[0].startswith("#") and not _likeness(
                row, self.path_column, locate
            )
            if row.line >= first_line and row.cells != self.header and not is_comment:
                yield row

    @property
    def sample(self) -> "Table":
        """Return the table with just a few of its rows, from all over."""
        return self._replace(body=self.body[:: len(self.body) // SAMPLED_ROWS + 1])

    def column(self, place: int) -> list[str]:
        """Return a column's cells, tidied."""
        return [text_of(row.cell(place)) for row in self.body]

    def name(self, place: int) -> str:
        """Return a column's header, or else its number from 1."""
        header = text_of(self.header[place]) if place < len(self.header) else ""
        return header or str(place + 1)

    def place_of(self, choice: str) -> int | None:
        """Return the column that has this header, or this number from 1, or else None."""
        words = [word(cell) for cell in self.header]
        if word(choice) in words:
            return words.index(word(choice))
        return int(choice) - 1 if choice.isdecimal() and int(choice) > 0 else None


def text_of(cell: str) -> str:
    """Return a cell without its padding and escapes, in Unicode's usual form."""
    return unicodedata.normalize("NFC", text_tables.unescaped(cell.strip()))


def word(cell: str) -> str:
    """Return a header in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", cell).lower()


def path_of(cell: str, locate: Locate) -> str:
    """Return a cell as it stands if that is a file, or else tidied and with forward slashes."""
    exact, tidied = text_tables.unescaped(cell), text_of(cell).replace("\\", "/")
    return exact if exact != tidied and locate(exact) else tidied


def _path_rank(header: str) -> int:
    if not _PATH_HEADERS.fullmatch(word(header)):
        return 0
    return {"id": 1, "name": 1, "path": 3}.get(word(header), 2)


def _is_header(row: Row) -> bool:
    words = [word(cell) for cell in row.cells]
    has_boxes = any(re.fullmatch(CORNER_HEADERS[0], name) for name in words)
    has_labels = any(map(LABEL_HEADERS.fullmatch, words))
    return any(map(_PATH_HEADERS.fullmatch, words)) and (has_labels or has_boxes)


def _likeness(row: Row, place: int, locate: Locate) -> float:
    """Return how much a cell looks like an image's path, from 0 to 1.5."""
    cell = row.cell(place)
    if not cell.strip() or len(row.cells) < 2:
        return 0
    has_suffix = bool(_SUFFIX.search(cell.strip()))
    return bool(locate(path_of(cell, locate))) + has_suffix / 2


def find(rows: list[Row], locate: Locate, *, starts_with_header: bool = False) -> Table | None:
    """Return the table in a file's first rows, or None. Anything above its header is a title."""
    top = rows[: _MOST_TITLE_ROWS + SAMPLED_ROWS]
    headers = (number for number, row in enumerate(top) if starts_with_header or _is_header(row))
    named = next(headers, None)
    sample = top if named is None else top[named + 1 :]
    if not sample:
        return None
    places = range(max(len(row.cells) for row in sample))
    scores = [sum(_likeness(row, place, locate) for row in sample) for place in places]
    if named is None:
        place = max(places, key=scores.__getitem__)
        if not scores[place]:
            return None
        start = next(number for number, row in enumerate(top) if _likeness(row, place, locate))
        has_header = start > 0 and len(top[start - 1].cells) > max(place, 1)
        header = top[start - 1].cells if has_header else []
    else:
        start, header = named + 1, top[named].cells
        candidates = [p for p in places if p < len(header)]
        place = max(candidates, key=lambda p: (scores[p], _path_rank(header[p])))
    table = Table(header, rows[start:], place, max(scores) + (named is not None) / 4)
    body = list(table.body_among(rows, locate))
    return table._replace(body=body) if body else None
