"""The cells of CSV files, as people and spreadsheets save them, and as we write them."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ptn_jax.data import signatures
from ptn_jax.data.tables import encodings
from ptn_jax.errors import InputError

MAX_BYTES = 256 * 2**20
SEPARATORS = ",;\t|"
UNREADABLE = "\udfff"  # stands for a byte that is not text
QUOTED = "\udffe"  # before a missing value's spelling that was in quotes, and so is a name
BETWEEN_LABELS = "\udffd"  # joins the items of a list, where a format has lists
# As R, pandas, SQL and Excel write them. "Na", "Nan" and "None" are likelier to be classes.
MISSING = re.compile(r"NA|na|NaN|NAN|nan|(?i:null|#?n/a|<na>|#nv|#n/d)|\\N|#(REF|VALUE|DIV/0)!")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "big5", "mac_roman")
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")  # of a file name that is not Unicode


class Reading(NamedTuple):
    text: str
    code_page: str | None = None  # where it is a guess


class Row(NamedTuple):
    line: int
    cells: list[str]


def _decoded(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return raw.decode(encoding, "replace").replace("\ufffd", UNREADABLE)


def _oddness(text: str) -> int:
    """Western text in the wrong code page has signs, or capitals, in the middle of its words."""
    inside_words = re.findall(r"(?<=[a-z])[^\0-\x7f]|[^\0-\x7f](?=[a-z]{2})", text)
    capitals = [letter for letter in re.findall(r"[a-z]([^\0-\x7f])", text) if letter.isupper()]
    return sum(not sign.isalpha() and sign not in "’\xa0–" for sign in inside_words) + len(capitals)


def readings(source: str, raw: bytes) -> list[Reading]:
    """The text in each encoding that it could be in, the likeliest first."""
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{source} is too large: a file of labels may have {MAX_BYTES // 2**20} MiB."
        )
    signatures.refuse_impostor(source, raw[: signatures.HEAD_BYTES])
    if marked := [encoding for mark, encoding in _MARKS.items() if raw.startswith(mark)]:
        return [Reading(_decoded(raw, marked[0]))]
    if b"\0" in raw[:200]:
        big_endian = raw[:200:2].count(0) > raw[1:200:2].count(0)
        return [Reading(_decoded(raw, "utf-16-be" if big_endian else "utf-16-le"))]
    text = _decoded(raw, "utf-8-sig")
    stray_bytes = text.count(UNREADABLE)
    if not stray_bytes or len(re.findall("[^\0-\x7f]", text)) > 3 * stray_bytes:
        return [Reading(text)]
    western = min(("cp1252", "mac_roman"), key=lambda page: _oddness(_decoded(raw, page)))
    likeliest = encodings.of_script(raw, cyrillic="cp1251") or western
    return [Reading(_decoded(raw, page), page) for page in dict.fromkeys([likeliest, *_CODE_PAGES])]


def rows_of(text: str, separator: str) -> list[Row]:
    """Those that are not empty. None, if the text can't be split in this way."""
    edge = re.escape(separator) + r"\r\n"
    text = re.sub(rf'"(?<![^{edge} ]")({MISSING.pattern})"(?![^{edge} ])', rf'"{QUOTED}\1"', text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        return [Row(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
    except csv.Error:
        return []


def unescaped(cell: str) -> str:
    """The text that `as_csv` was given."""
    cell = cell.removeprefix(QUOTED)
    cell = cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell
    return _ESCAPED_BYTE.sub(lambda escape: chr(int(escape[1], 16)), cell)


def _escaped(text: str) -> str:
    # A leading apostrophe keeps a spreadsheet from running the text as a formula.
    cell = f"'{text}" if _FORMULA.match(text) else text
    needs_quotes = (
        cell != cell.strip() or re.search(r'[",;\t|\r\n]', cell) or MISSING.fullmatch(cell)
    )
    return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell


def as_csv(rows: Iterable[Sequence[str]]) -> bytes:
    """UTF-8. Without a byte-order mark, Excel would misread anything that is not ASCII."""
    text = "".join(",".join(map(_escaped, row)) + "\r\n" for row in rows)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")


def exact_rows(raw: bytes) -> list[list[str]]:
    """The rows of a file that `as_csv` may have made, with no allowance for any other."""
    return list(csv.reader(io.StringIO(raw.decode("utf-8-sig"), newline="")))
