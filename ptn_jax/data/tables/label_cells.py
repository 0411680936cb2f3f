"""This module decides what a label's cell means: one class, none, or several."""

import collections
import json
import re
from typing import NamedTuple

from ptn_jax.data.label_rows import NO_LABEL, SEVERAL, LabelRow
from ptn_jax.data.tables.table import text_of
from ptn_jax.data.tables.text_tables import BETWEEN_LABELS, MISSING
from ptn_jax.system.messages import warn

_NAMES_SHOWN = 10
_SAYS_NO_LABEL = re.compile(r"[\W_]*unlabell?ed|\?+", re.IGNORECASE)


class Label(NamedTuple):
    """A label is a row's class, or else what it has in place of one."""

    text: str
    why_none: str = ""


def of_names(names: list[str]) -> Label:
    """Return the label of a row that names these classes, which is a class only if there is one."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) == 1:
        return Label(distinct[0])
    return Label(" + ".join(distinct), SEVERAL if distinct else NO_LABEL)


def of_cell(cell: str) -> Label:
    """Return the label in one cell."""
    if MISSING.fullmatch(cell.strip()):
        return Label(cell.strip(), "a missing value (in quotes it would be a class)")
    if cell.strip().startswith(('{"', '[{"')):  # in Label Studio's CSV: several choices, or shapes
        try:
            return of_names([text_of(str(name)) for name in json.loads(cell)["choices"]])
        except (ValueError, KeyError, TypeError, RecursionError):
            return Label(cell[:60], "something other than a class")
    return of_names([text_of(name) for name in cell.split(BETWEEN_LABELS) if name.strip()])


def _parts(name: str) -> frozenset[str]:
    parts = re.split(r"[|,;]" if re.search(r"[|,;]", name) else r"\s+", name)
    return frozenset(part.strip(" []'\"") for part in parts) - {""}


def _several_in_one(source: str, first_lines: dict[str, int]) -> list[str]:
    """Return the names whose every part is a class too, and warn of others that may be several."""
    uses = collections.Counter(part for name in first_lines for part in _parts(name))
    compound = {name: parts for name in sorted(first_lines) if len(parts := _parts(name)) > 1}
    several = [name for name, parts in compound.items() if parts <= first_lines.keys()]
    doubtful = [
        f"{name!r} (from row {first_lines[name]})"
        for name, parts in compound.items()
        if not parts <= first_lines.keys()
        and (re.search(r"[|,;]", name) or all(uses[part] > 1 for part in parts))
    ]
    if doubtful:
        warn(
            f"{len(doubtful):,} labels of {source} may each be several, but an image gets one "
            f"class, so each was taken for a class of its own: "
            f"{', '.join(doubtful[:_NAMES_SHOWN])}."
        )
    return several


def in_context(source: str, rows: list[LabelRow], *, is_explicit: bool) -> list[LabelRow]:
    """Return the rows, with no class for those whose label the other labels show to be none.

    An explicit format has lists for several labels, so none of its names is split.
    """
    first_lines = {row.label: row.line for row in reversed(rows) if not row.why_none}
    reasons = {} if is_explicit else dict.fromkeys(_several_in_one(source, first_lines), SEVERAL)
    reasons |= {name: NO_LABEL for name in first_lines if _SAYS_NO_LABEL.fullmatch(name)}
    if len(first_lines.keys() - {"-1"}) >= 2:  # Among labels of ±1, −1 is a class.
        reasons["-1"] = NO_LABEL
    return [
        row._replace(why_none=row.why_none or reasons[row.label]) if row.label in reasons else row
        for row in rows
    ]
