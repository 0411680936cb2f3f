"""This module reads the sheets of an .xlsx workbook, with each cell as the sheet shows it."""

import datetime
import io
import re
import warnings
import zipfile
from typing import IO, Any

from ptn_jax.data.tables.text_tables import Row
from ptn_jax.errors import InputError, reading

MAX_UNPACKED_BYTES = 128 * 2**20
MAX_SHEETS, MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 100, 2**20, 2000, 5_000_000

_READERS_OWN_DATE = "mm-dd-yy"  # each reader sees it in their country's order, so it gets ISO's
_DATE_PARTS = re.compile(r'"[^"]*"|\\.|\[[^]]*]|am/pm|y+|m+|d+|h+|s+', re.IGNORECASE)
_STRFTIME = {"yy": "%y", "yyyy": "%Y", "mmm": "%b", "mmmm": "%B", "ddd": "%a", "dddd": "%A"}


def is_workbook(stream: IO[bytes]) -> bool:
    """Return whether a file is a zip that holds a workbook."""
    try:
        with zipfile.ZipFile(stream) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except zipfile.BadZipFile:
        return False


def _literal(text: str) -> str:
    return re.sub(r'\[[^]]*]|[_*].|\\(.)|"', lambda match: match[1] or "", text)


def _date(moment: datetime.datetime, pattern: str) -> str:
    def part(match: re.Match) -> str:
        code, before, after = match[0].lower(), pattern[: match.start()], pattern[match.end() :]
        if code in _STRFTIME or code == "am/pm":
            return moment.strftime(_STRFTIME.get(code, "%p"))
        is_minute = re.search(r"h\W*$", before, re.I) or re.match(r"\W*s", after, re.I)
        hour = (moment.hour - 1) % 12 + 1 if "am/pm" in pattern.lower() else moment.hour
        numbers = {"y": moment.year, "d": moment.day, "h": hour, "s": moment.second}
        number = (numbers | {"m": moment.minute if is_minute else moment.month}).get(code[0])
        return _literal(match[0]) if number is None else f"{number:0{len(code)}}"

    return _DATE_PARTS.sub(part, pattern)


def _number(value: float, pattern: str) -> str:
    parts = re.fullmatch(r'((?:"[^"]*"|\\.|[^0#"\\])*)([#,]*0[0,]*)(?:\.(0+))?([^0#]*)', pattern)
    if not parts or re.search("[eE][+-]", pattern):
        return str(value) if isinstance(value, int) else f"{value:.15g}"
    before, whole, fraction, after = parts.groups("")
    width = whole.count("0") + len(fraction) + bool(fraction)
    scaled = value * 100 if "%" in after else value
    thousands = "," if "," in whole else ""
    digits = format(scaled, f"0{width}{thousands}.{len(fraction)}f")
    return _literal(before) + digits + _literal(after)


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if value is None or isinstance(value, str):
        return value or ""
    pattern = (cell.number_format or "").split(";")[0]
    if isinstance(value, datetime.datetime):
        return _date(value, "yyyy-mm-dd" if pattern == _READERS_OWN_DATE else pattern)
    return _number(value, pattern) if isinstance(value, int | float) else str(value)


def _too_large(source: str) -> InputError:
    return InputError(
        f"{source} is too large: a workbook may unpack to {MAX_UNPACKED_BYTES // 2**20} MiB, with "
        f"{MAX_SHEETS} sheets of {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Save it as CSV."
    )


def _rows_of(source: str, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows, cells = [], 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if len(row) > MAX_COLUMNS or cells > MAX_CELLS or number > MAX_ROWS:
            raise _too_large(source)
        if "".join(shown := [_shown(cell) for cell in row]).strip():
            rows.append(Row(number, shown))
    return rows


def sheets(source: str, raw: bytes) -> dict[str, list[Row]]:
    """Return the rows that are not empty in each sheet, by the sheet's name."""
    import openpyxl  # slow to import. It refuses XML's entities, since defusedxml is installed

    with reading(source, "workbook"), warnings.catch_warnings(action="ignore"):
        members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if sum(m.file_size for m in members if "/media/" not in m.filename) > MAX_UNPACKED_BYTES:
            raise _too_large(source)
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        if len(book.worksheets) > MAX_SHEETS:
            raise _too_large(source)
        return {sheet.title: _rows_of(source, sheet) for sheet in book.worksheets}
