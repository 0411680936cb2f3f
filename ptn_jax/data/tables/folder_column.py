"""This module reads a path from two columns, the folder and the name, as Timelapse writes it."""

import posixpath
import re

from ptn_jax.data.tables.table import LABEL_HEADERS, Locate, Table, path_of, text_of, word
from ptn_jax.data.tables.text_tables import Row
from ptn_jax.system.messages import warn

_FOLDER_HEADERS = re.compile(r"relativepath|(image|file|sub)?(folder|dir|directory)(name|path)?")
_MOST_COLUMNS_TRIED = 40


def path_in(row: Row, table: Table, folder_column: int | None, locate: Locate) -> str:
    """Return a row's path, which starts with the folder in `folder_column` if there is one."""
    name = path_of(row.cell(table.path_column), locate)
    if folder_column is None or not name:
        return name
    return posixpath.join(text_of(row.cell(folder_column)).replace("\\", "/"), name)


def find(source: str, table: Table, locate: Locate) -> int | None:
    """Return the column that holds each path's folder, or None if the paths stand alone."""
    sample = table.sample
    bare = [path_in(row, table, None, locate) for row in sample.body]
    has_files = any(map(locate, bare))

    def files_found_by(column: int) -> int:
        """Return how many rows lead to a file that their name alone does not lead to."""
        paths = (path_in(row, table, column, locate) for row in sample.body)
        return sum(
            bool(locate(path)) and locate(path) != locate(name)
            for path, name in zip(paths, bare, strict=True)
        )

    filled = [column for column in table.other_columns if any(sample.column(column))]
    named = [column for column in filled if _FOLDER_HEADERS.fullmatch(word(table.name(column)))]
    if has_files:  # A folder that is named after the class may then hold copies, or namesakes.
        filled = [c for c in filled if not LABEL_HEADERS.fullmatch(word(table.name(c)))]
    filled.sort(key=lambda column: column not in named)
    counts = {column: files_found_by(column) for column in filled[:_MOST_COLUMNS_TRIED]}
    best = max(counts, key=counts.__getitem__, default=None)
    if best is not None and counts[best] and (best in named or 2 * counts[best] > len(bare)):
        return best
    if named and "/" not in "".join(bare):
        if not has_files:
            return named[0]
        joined = [path_in(row, table, named[0], locate) for row in sample.body]
        if not all(str(locate(path)).endswith(path) for path in joined):
            warn(
                f"The folders in column {table.name(named[0])} of {source} were not found, so "
                "files of the same names were taken. Check that they are the same pictures."
            )
    return None
