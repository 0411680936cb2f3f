"""What a label's cell means: one class, none, or several."""

import collections
import json
import re
from typing import NamedTuple

from ptn_jax.data.tables.table import text_of
from ptn_jax.data.tables.text_tables import BETWEEN_LABELS, MISSING
from ptn_jax.system.messages import warn

SEVERAL = "several labels, and an image gets one class"

_NAMES_SHOWN = 10


class Label(NamedTuple):
    text: str
    why_none: str = ""  # what the row has instead of a class


def of_names(names: list[str]) -> Label:
    distinct = list(dict.fromkeys(names))
    if len(distinct) == 1:
        return Label(distinct[0])
    return Label(" + ".join(distinct), SEVERAL if distinct else "no label")


def _of_cell(cell: str) -> Label:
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


def read(source: str, cells: list[str], lines: list[int]) -> list[Label]:
    """A name whose every part is a class too is several labels. One that may be gets a warning."""
    by_cell = {cell: _of_cell(cell) for cell in set(cells)}
    names = {label.text for label in by_cell.values() if not label.why_none}
    uses = collections.Counter(part for name in names for part in _parts(name))
    compound = {name: parts for name in names if len(parts := _parts(name)) > 1}
    changes = {name: SEVERAL for name, parts in compound.items() if parts <= names}
    if len(names - {"-1"}) >= 2:  # among labels of ±1, −1 is a class
        changes["-1"] = "no label"
    labels = [by_cell[cell] for cell in cells]
    labels = [Label(own.text, own.why_none or changes.get(own.text, "")) for own in labels]
    first_lines = {own.text: line for own, line in zip(labels[::-1], lines[::-1], strict=True)}
    doubtful = [
        f"{name!r} (from row {first_lines[name]})"
        for name, parts in sorted(compound.items())
        if name not in changes and (re.search(r"[|,;]", name) or all(uses[p] > 1 for p in parts))
    ]
    if doubtful:
        warn(
            f"{len(doubtful):,} labels of {source} may each be several, but an image gets one "
            f"class, so each was taken for a class of its own: "
            f"{', '.join(doubtful[:_NAMES_SHOWN])}."
        )
    return labels
