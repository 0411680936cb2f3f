"""This module reads Caffe's lists of `path number`, in which the label follows the last space."""

from collections.abc import Iterable, Iterator, Sequence

from ptn_jax.data.tables.text_tables import Row


def rows_of(lines: Iterable[str]) -> Iterator[Row]:
    """Yield each line that is not empty, split at its last space."""
    for number, line in enumerate(lines, 1):
        if line.strip():
            yield Row(number, line.strip().rsplit(None, 1))


def is_one(rows: Sequence[Row]) -> bool:
    """Return whether most of these rows end in a whole number."""
    numbered = sum(len(cells) == 2 and cells[1].lstrip("-").isdecimal() for _, cells in rows)
    return 2 * numbered > len(rows)
