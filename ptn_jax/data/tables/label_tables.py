"""Finding the paths and the labels in a CSV, by its columns' names and by their content."""

import json
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from ptn_jax.data.tables import text_tables
from ptn_jax.data.tables.text_tables import Row
from ptn_jax.errors import InputError
from ptn_jax.system.messages import warn

# Headers, in lower case and without punctuation.
_PATH_HEADERS = re.compile(r"(file|image|img|photo|picture)?(path|name|file|url|id)?s?(?<=..)")
_LABEL_HEADERS = re.compile(r"(label|class|category)(name)?|labels|classes|choice|target")
_NEVER_LABELS = re.compile(
    r"(annotation)?id|index|unnamed\d+|annotator|leadtime|(created|updated)at|agreement|"
    r"confidence|score|split|notes?|comments?|width|height|date|time|decidedby"
)
_SUFFIX = re.compile(r"\.[a-z]\w{1,3}$", re.IGNORECASE)
_MOST_TITLE_ROWS = 20
_SAMPLED_ROWS = 20

Exists = Callable[[str], bool]


class Columns(NamedTuple):
    """A user's choice of columns, each by its header or by its number from 1."""

    path: str | None = None
    label: str | None = None


class Pair(NamedTuple):
    line: int
    path: str  # with forward slashes
    label: str  # it may be empty


class _Table(NamedTuple):
    header: list[str]  # empty if there is none
    body: list[Row]
    path_column: int
    files_named: float  # the share of the sampled rows

    def column(self, place: int) -> list[str]:
        return [_text(cells[place]) if place < len(cells) else "" for _, cells in self.body]

    def name(self, place: int) -> str:
        header = self.header[place].strip() if place < len(self.header) else ""
        return header or str(place + 1)


def _text(cell: str) -> str:
    return unicodedata.normalize("NFC", text_tables.unescaped(cell.strip()))


def _word(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell).lower()


def _path(cell: str, exists: Exists) -> str:
    """As it stands if that is a file, however odd its name; else tidied, with forward slashes."""
    exact, tidied = text_tables.unescaped(cell), _text(cell).replace("\\", "/")
    return exact if exact != tidied and exists(exact) else tidied


def _chosen(choice: str, header: list[str]) -> int | None:
    words = [_word(cell) for cell in header]
    if _word(choice) in words:
        return words.index(_word(choice))
    return int(choice) - 1 if choice.isdecimal() and int(choice) > 0 else None


def _table(rows: list[Row], exists: Exists, wanted: Columns) -> _Table | None:
    """The body starts at the first row that names a file. Anything above its header is a title."""

    def file_likeness(row: Row, place: int) -> float:
        cell = row.cells[place] if place < len(row.cells) else ""
        if not cell.strip() or len(row.cells) < 2:
            return 0
        has_suffix = bool(_SUFFIX.search(cell.strip()))
        return exists(_path(cell, exists)) + has_suffix / 2

    def is_header(row: Row) -> bool:
        words = [_word(cell) for cell in row.cells]
        return any(map(_PATH_HEADERS.fullmatch, words)) and any(
            map(_LABEL_HEADERS.fullmatch, words)
        )

    top = rows[: _MOST_TITLE_ROWS + _SAMPLED_ROWS]
    named = next((number for number, row in enumerate(top) if is_header(row)), None)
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
    if wanted.path and (chosen := _chosen(wanted.path, header)) is not None:
        place = chosen
    body = [
        row
        for row in rows[start:]
        if row.cells != header and (not row.cells[0].startswith("#") or file_likeness(row, place))
    ]
    return _Table(header, body, place, max(scores) + (named is not None) / 4)


def _path_rank(header: str) -> int:
    word = _word(header)
    return 0 if not _PATH_HEADERS.fullmatch(word) else 1 if word in ("id", "name") else 2


def _is_row_number(values: list[str]) -> bool:
    """Or a measurement: numbers that never repeat."""
    is_numeric = all(re.fullmatch(r"[-+]?[\d.,:TZ -]+", value) for value in values)
    return is_numeric and len(set(values)) == len(values)


def _label_column(source: str, table: _Table, choice: str | None) -> int:
    width = max(len(table.header), *(len(row.cells) for row in table.body[:_SAMPLED_ROWS]))
    others = [place for place in range(width) if place != table.path_column]
    listed = ", ".join(table.name(place) for place in others)
    if choice:
        chosen = _chosen(choice, table.header)
        if chosen not in others:
            raise InputError(f"--label_column={choice} is not in {source}. It has: {listed}.")
        return chosen
    candidates = [p for p in others if _LABEL_HEADERS.fullmatch(_word(table.name(p)))]
    is_named = bool(candidates)
    if not is_named:
        filled = [place for place in others if any(table.column(place))]
        candidates = [p for p in filled if not _NEVER_LABELS.fullmatch(_word(table.name(p)))]
        if len(filled) > 1:
            candidates = [p for p in candidates if not _is_row_number(table.column(p))]
    if len(candidates) == 1:
        return candidates[0]
    is_one_hot = all(set(table.column(p)) <= {"0", "1", "0.0", "1.0"} for p in candidates)
    follows_the_path = (table.path_column, *candidates[:1]) == (0, 1) and not is_one_hot
    if not (is_named or follows_the_path):
        raise InputError(
            f"Which column of {source} holds the labels? Give --label_column with one of: {listed}."
        )
    warn(
        f"The labels were taken from column {table.name(candidates[0])} of {source}. If they are "
        f"in {' or '.join(map(table.name, candidates[1:]))}, give --label_column."
    )
    return candidates[0]


def _single(source: str, line: int, label: str) -> str:
    """Label Studio writes JSON where an image has several choices, or shapes."""
    if label.startswith(('{"', '[{"')):
        try:
            (label,) = json.loads(label)["choices"]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{source}, line {line} has {label[:60]} for its label. Give each image one class."
            ) from None
    return str(label)


def read_pairs(source: str, raw: bytes, exists: Exists, wanted: Columns = Columns()) -> list[Pair]:  # noqa: B008
    """Each row's path and label. The encoding and the separator are those that find most files."""
    found = [
        (table, reading.code_page)
        for reading in text_tables.readings(source, raw)
        for separator in text_tables.SEPARATORS
        if separator in reading.text
        and (table := _table(text_tables.rows_of(reading.text, separator), exists, wanted))
        and table.body
    ]
    if not found:
        raise InputError(
            f"{source} has no rows of paths and labels. "
            "It needs a header such as `path,label`, and a row for each image."
        )
    table, code_page = max(found, key=lambda pair: pair[0].files_named)
    if wanted.path and _chosen(wanted.path, table.header) is None:
        raise InputError(f"--path_column={wanted.path} is not in {source}: {table.header}.")
    labels = table.column(_label_column(source, table, wanted.label))
    pairs = []
    for (line, cells), label in zip(table.body, labels, strict=True):
        path = _path(cells[table.path_column], exists) if table.path_column < len(cells) else ""
        if text_tables.UNREADABLE in path + label:
            raise InputError(
                f"{source}, line {line} has a byte that is not text. Save it as UTF-8."
            )
        pairs.append(Pair(line, path, _single(source, line, label)))
    if code_page and (guessed := sorted({p.label for p in pairs if not p.label.isascii()})):
        warn(
            f"{source} is not in UTF-8, and was read as {code_page}, with labels such as "
            f"{', '.join(guessed[:3])}. If those are garbled, save it as UTF-8."
        )
    return pairs
