"""This module splits CSV files into cells as people save them, and writes our own."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ptn_jax.errors import InputError

SEPARATORS = ",;\t|"
QUOTED = "\udffe"  # before a missing value's spelling that was in quotes, and so is a name
BETWEEN_LABELS = "\udffd"  # joins the items of a list, where a format has lists
# As R, pandas, SQL and Excel write them. "Na", "Nan" and "None" are likelier to be classes.
MISSING = re.compile(r"NA|na|NaN|NAN|nan|(?i:null|#?n/a|<na>|#nv|#n/d)|\\N|#(REF|VALUE|DIV/0)!")

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_ESCAPED_BYTE = re.compile(r"\\u(dc[89a-f][0-9a-f])")  # of a file name that is not Unicode


class Row(NamedTuple):
    """A row is the cells of one line of a table."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return the cell in a column, which is empty if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""


def rows_of(
    source: str, lines: Iterable[str], separator: str, *, stops_quietly: bool = False
) -> Iterator[Row]:
    """Yield the rows that are not empty. `stops_quietly` is for a separator that is only tried."""
    edge = re.escape(separator) + r"\r\n"
    quoted_missing = re.compile(rf'"(?<![^{edge} ]")({MISSING.pattern})"(?![^{edge} ])')
    marked = (quoted_missing.sub(rf'"{QUOTED}\1"', line) if '"' in line else line for line in lines)
    reader = csv.reader(marked, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        if not stops_quietly:
            raise InputError(
                f"{source}, line {reader.line_num} can't be split into cells ({error}). A "
                "quotation mark before it may lack its partner."
            ) from None


def unescaped(cell: str) -> str:
    """Return a cell as the text that `as_csv` was given."""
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
    """Return rows as a CSV in UTF-8, with the byte-order mark that Excel needs beyond ASCII."""
    text = "".join(",".join(map(_escaped, row)) + "\r\n" for row in rows)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")


def exact_rows(raw: bytes) -> list[list[str]]:
    """Return the rows of a file that `as_csv` may have made, with no allowance for any other."""
    return list(csv.reader(io.StringIO(raw.decode("utf-8-sig"), newline="")))
