"""A path in two columns: the folder and the name, as Timelapse and others write it."""

import posixpath
import re

from ptn_jax.data.tables.table import LABEL_HEADERS, Exists, Table, path_of, word
from ptn_jax.system.messages import warn

_FOLDER_HEADERS = re.compile(r"relativepath|(image|file|sub)?(folder|dir|directory)(name|path)?")
_MOST_COLUMNS_TRIED = 40


def _joined(table: Table, place: int | None, exists: Exists) -> list[str]:
    names = [path_of(cell, exists) for cell in table.cells(table.path_column)]
    if place is None:
        return names
    folders = [folder.replace("\\", "/") for folder in table.column(place)]
    return [name and posixpath.join(own, name) for own, name in zip(folders, names, strict=True)]


def paths(source: str, table: Table, exists: Exists) -> tuple[list[str], int | None]:
    """Each row's path, and the column that gave its folder, if one did."""
    sample = table.sample
    bare = _joined(sample, None, exists)

    def found_in(place: int) -> int:
        pairs = zip(_joined(sample, place, exists), bare, strict=True)
        return sum(path != name and exists(path) for path, name in pairs)

    filled = [place for place in table.other_columns if any(sample.column(place))]
    is_named = {place: bool(_FOLDER_HEADERS.fullmatch(word(table.name(place)))) for place in filled}
    if any(map(exists, bare)):  # a class's folder may then hold copies, or namesakes
        filled = [place for place in filled if not LABEL_HEADERS.fullmatch(word(table.name(place)))]
    filled.sort(key=lambda place: not is_named[place])
    counts = {place: found_in(place) for place in filled[:_MOST_COLUMNS_TRIED]}
    best = max(counts, key=counts.__getitem__, default=None)
    if best is not None and counts[best] and (is_named[best] or 2 * counts[best] > len(bare)):
        return _joined(table, best, exists), best
    if filled and is_named[filled[0]] and "/" not in "".join(bare):
        if not any(map(exists, bare)):
            return _joined(table, filled[0], exists), filled[0]
        warn(
            f"The folders in column {table.name(filled[0])} of {source} were not found, so files "
            "of the same names were taken. Check that they are the same pictures."
        )
    return _joined(table, None, exists), None
