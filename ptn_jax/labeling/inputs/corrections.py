"""A copy of `labels.csv` that a person has corrected: only its changed rows are their word."""

import collections
import contextlib
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data.tables.label_tables import Entry
from ptn_jax.labeling.inputs import written
from ptn_jax.labeling.inputs.labeled_files import Examples
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.system.messages import say, warn


class Correction(NamedTuple):
    picture: Picture  # with its label in the copy
    kind: str  # "changed"; or else who had decided it: "person" or "model"
    confidence: float
    renaming: tuple[str, str] | None = None  # its class's old and new name, if the copy renames it


def _has_confidence(entry: Entry, confidence: float) -> bool:
    """To as many places as a spreadsheet has left it."""
    text = str(entry.confidence).replace(",", ".")
    try:
        number = float(text.rstrip("% ")) / (100 if "%" in text else 1)
    except ValueError:
        return False
    return abs(number - confidence) <= 0.51 * 10.0 ** -len(text.rstrip("% ").partition(".")[2])


def _is_label(entry: Entry, label: str) -> bool:
    """A spreadsheet drops the zeros of `007`, and writes `true` in capitals."""
    text = entry.label
    return label in (text, text.zfill(len(label)) if text.isdigit() else text) or (
        text in ("TRUE", "FALSE") and label.upper() == text
    )


def _original(copy: Examples, folders: list[Path]) -> written.Rows:
    """The version of the labels that the copy is most like."""
    best, most = {}, 0
    for folder in folders:
        for path, rows in written.versions(folder):
            pairs = [(entry, rows[entry.path]) for entry in copy.entries if entry.path in rows]
            alike = sum(2 * _has_confidence(e, row[1]) + _is_label(e, row[0]) for e, row in pairs)
            if alike > most:
                best, most, source = rows, alike, path
    if most and source:
        with contextlib.suppress(OSError):
            source.touch()  # so that it is kept
    return best


def _new_names(copy: Examples, original: written.Rows) -> dict[str, str]:
    """Return the new name of each class that the copy renames, which says nothing of its images.

    A class is renamed if no row has its name any more, and most of its rows have one new name.
    """
    sizes = collections.Counter(label for label, *_ in original.values())
    replacements = collections.defaultdict[str, collections.Counter](collections.Counter)
    for picture, entry in zip(copy.pictures, copy.entries, strict=True):
        if old := original.get(entry.path, [""])[0]:
            replacements[old][old if _is_label(entry, old) else str(picture.label)] += 1
    in_copy = {name for names in replacements.values() for name in names}
    new_names = {}
    for old, names in replacements.items():
        ((new, count),) = names.most_common(1)
        # One row with another name is a correction, unless only its spelling differs.
        is_whole = 2 * count > max(sizes[old], 2) or new.casefold() == old.casefold()
        if is_whole and old not in in_copy and new not in sizes:
            new_names[old] = new
    return new_names


def of(table: Path, copy: Examples, out: Path) -> list[Correction] | None:
    """None, if the table is one of plain examples."""
    if not copy.entries or copy.entries[0].confidence is None:
        return None
    original, found = _original(copy, [out, table.parent]), []
    says_who = copy.entries[0].decided_by is not None
    if not original:
        if guesses := sum(str(entry.decided_by).lower() == "model" for entry in copy.entries):
            warn(
                f"{guesses:,} rows of {table} are a model's guesses, and are taken as examples. "
                "To take only the rows that you changed, give the --out that they came from."
            )
        return None
    new_names = _new_names(copy, original)
    for picture, entry in zip(copy.pictures, copy.entries, strict=True):
        label, confidence, kind = original.get(entry.path, ("", 1.0, "person"))
        is_vouched = kind == "model" and str(entry.decided_by).lower() == "person"
        renaming = (label, new_names[label]) if label in new_names else None
        label = new_names.get(label, label)
        if is_vouched or not (_is_label(entry, label) or picture.label == label):
            found.append(Correction(picture, "changed", 1.0, renaming))
        else:
            found.append(Correction(picture._replace(label=label), kind, confidence, renaming))
    changed = sum(own.kind == "changed" for own in found)
    if not says_who and (not (changed or new_names) or 2 * len(found) < len(original)):
        return None  # the person has accepted these rows, or has picked them out
    guesses = sum(own.kind == "model" for own in found)
    say(
        f"{table} is a copy of the labels, with {changed:,} changed row{'s' * (changed != 1)}. "
        f"The {guesses:,} unchanged guesses of the model stay guesses."
    )
    return found
