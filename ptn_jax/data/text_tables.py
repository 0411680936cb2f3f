"""CSV files of paths and labels, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable

import charset_normalizer

from ptn_jax.data import signatures
from ptn_jax.errors import InputError

MAX_BYTES = 64 * 2**20

_PATH_HEADERS = {"path", "filepath", "filename", "file", "image", "imagepath", "imagename", "name"}
_LABEL_HEADERS = {"label", "class", "classname", "category"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_LEGACY_ENCODINGS = ("cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "mac_roman")
_UNREADABLE = "\ufffd"
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")

Pair = tuple[int, str, str]  # line, path, label


def as_text_cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def _cell(text: str) -> str:
    text = text.strip()
    text = text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text
    return unicodedata.normalize("NFC", text)


def _readings(raw: bytes) -> list[str]:
    """The text in each encoding that it could be in, the likeliest first."""
    if marked := [encoding for mark, encoding in _MARKS if raw.startswith(mark)]:
        return [raw.decode(marked[0], "replace")]
    if b"\0" in raw[:200]:
        big_endian = raw[:200:2].count(0) > raw[1:200:2].count(0)
        return [raw.decode("utf-16-be" if big_endian else "utf-16-le", "replace")]
    try:
        return [raw.decode("utf-8-sig")]
    except UnicodeDecodeError:
        text = raw.decode("utf-8-sig", "replace")
    if len(re.findall("[^\0-\x7f]", text)) > 3 * text.count(_UNREADABLE):  # a stray byte or two
        return [text]
    guess = charset_normalizer.from_bytes(raw, cp_isolation=list(_LEGACY_ENCODINGS)).best()
    readings = [raw.decode(encoding, "replace") for encoding in _LEGACY_ENCODINGS]
    # Western accents stand among plain letters; other scripts come in runs, and need the guess.
    return [str(guess), *readings] if guess and re.search(rb"[\x80-\xff]{3}", raw) else readings


def _column(cells: list[str], headers: set[str]) -> int | None:
    words = [re.sub(r"[\W_]", "", cell).lower() for cell in cells]
    found = [place for place, word in enumerate(words) if word in headers]
    return min(found, key=lambda place: words[place] == "name", default=None)


def _pairs(text: str, separator: str) -> list[Pair]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [*map(_cell, row)]) for row in reader if "".join(row).strip()]
    except csv.Error:
        return []
    for place, (_, cells) in enumerate(rows[:20]):  # anything above the header is a title
        path, label = _column(cells, _PATH_HEADERS), _column(cells, _LABEL_HEADERS)
        if path is not None and label is not None:
            header = cells
            body = [
                (n, [*row, *[""] * len(cells)]) for n, row in rows[place + 1 :] if row != header
            ]
            return [(n, row[path], row[label]) for n, row in body if not _is_comment(row)]
    return [(n, row[0], row[1]) for n, row in rows if row[1:] and re.search(r"\.\w{3,4}$", row[0])]


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not any(re.search(r"\.\w{3,4}$", cell) for cell in row)


def read_pairs(source: str, raw: bytes, exists: Callable[[str], bool]) -> list[Pair]:
    """Each row's path, with forward slashes, and its label, which may be empty.

    Where the encoding is in doubt, the one under which most paths `exist` wins.
    """
    if len(raw) > MAX_BYTES:
        raise InputError(f"{source} is too large: a CSV may have {MAX_BYTES // 2**20} MiB.")
    signatures.refuse_impostor(source, raw[: signatures.HEAD_BYTES])
    tables = []
    for text in _readings(raw):
        pairs = max((_pairs(text, separator) for separator in ",;\t|"), key=len)
        tables.append([(line, path.replace("\\", "/"), label) for line, path, label in pairs])
    if not tables[0]:
        raise InputError(
            f"{source} has no rows of paths and labels. "
            "It needs a header such as `path,label`, and a row for each image."
        )
    if len(tables) > 1:
        tables.sort(key=lambda pairs: -sum(exists(path) for _, path, _ in pairs))
    for line, path, label in tables[0]:
        if _UNREADABLE in path + label:
            raise InputError(
                f"{source}, line {line} has a byte that is not text. Save it as UTF-8."
            )
    return tables[0]
