"""A table that names images: where its rows start, and which of its columns holds the paths."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from ptn_jax.data.tables import text_tables
from ptn_jax.data.tables.text_tables import Row

SAMPLED_ROWS = 20

# Headers, as `word` spells them.
_PATH_HEADERS = re.compile(r"(file|image|img|photo|picture)?(path|name|file|url|id)?s?(?<=..)")
LABEL_HEADERS = re.compile(r"(label|class|category)(name)?|labels|classes|choice|target")
_SUFFIX = re.compile(r"\.[a-z]\w{1,3}$", re.IGNORECASE)
_MOST_TITLE_ROWS = 20

Exists = Callable[[str], bool]


class Table(NamedTuple):
    header: list[str]  # empty if there is none
    body: list[Row]
    path_column: int
    files_named: float  # how many of the sampled rows name a file

    @property
    def other_columns(self) -> list[int]:
        width = max(len(self.header), *(len(row.cells) for row in self.body[:SAMPLED_ROWS]))
        return [place for place in range(width) if place != self.path_column]

    @property
    def sample(self) -> "Table":
        return self._replace(body=self.body[:: len(self.body) // SAMPLED_ROWS + 1])

    def cells(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for _, cells in self.body]

    def column(self, place: int) -> list[str]:
        return [text_of(cell) for cell in self.cells(place)]

    def name(self, place: int) -> str:
        header = text_of(self.header[place]) if place < len(self.header) else ""
        return header or str(place + 1)

    def place_of(self, choice: str) -> int | None:
        """Of a column, by its header or by its number from 1."""
        words = [word(cell) for cell in self.header]
        if word(choice) in words:
            return words.index(word(choice))
        return int(choice) - 1 if choice.isdecimal() and int(choice) > 0 else None


def text_of(cell: str) -> str:
    return unicodedata.normalize("NFC", text_tables.unescaped(cell.strip()))


def word(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell).lower()


def path_of(cell: str, exists: Exists) -> str:
    """As it stands if that is a file, however odd its name; else tidied, with forward slashes."""
    exact, tidied = text_tables.unescaped(cell), text_of(cell).replace("\\", "/")
    return exact if exact != tidied and exists(exact) else tidied


def _path_rank(header: str) -> int:
    if not _PATH_HEADERS.fullmatch(word(header)):
        return 0
    return {"id": 1, "name": 1, "path": 3}.get(word(header), 2)


def _is_header(row: Row) -> bool:
    words = [word(cell) for cell in row.cells]
    return any(map(_PATH_HEADERS.fullmatch, words)) and any(map(LABEL_HEADERS.fullmatch, words))


def find(rows: list[Row], exists: Exists, starts_with_header: bool = False) -> Table | None:
    """The body starts at the first row that names a file. Anything above its header is a title."""

    def file_likeness(row: Row, place: int) -> float:
        cell = row.cells[place] if place < len(row.cells) else ""
        if not cell.strip() or len(row.cells) < 2:
            return 0
        has_suffix = bool(_SUFFIX.search(cell.strip()))
        return exists(path_of(cell, exists)) + has_suffix / 2

    top = rows[: _MOST_TITLE_ROWS + SAMPLED_ROWS]
    headers = (number for number, row in enumerate(top) if starts_with_header or _is_header(row))
    named = next(headers, None)
    sample = top if named is None else top[named + 1 :]
    if not sample:
        return None
    places = range(max(len(row.cells) for row in sample))
    scores = [sum(file_likeness(row, place) for row in sample) for place in places]
    if named is None:
        place = max(places, key=scores.__getitem__)
        if not scores[place]:
            return None
        start = next(number for number, row in enumerate(top) if file_likeness(row, place))
        has_header = start > 0 and len(top[start - 1].cells) > max(place, 1)
        header = top[start - 1].cells if has_header else []
    else:
        start, header = named + 1, top[named].cells
        candidates = [p for p in places if p < len(header)]
        place = max(candidates, key=lambda p: (scores[p], _path_rank(header[p])))
    body = [
        row
        for row in rows[start:]
        if row.cells != header and (not row.cells[0].startswith("#") or file_likeness(row, place))
    ]
    return Table(header, body, place, max(scores) + (named is not None) / 4) if body else None
