"""This module reads a corrected copy of `labels.csv`. Only its changed rows are a person's word."""

import collections
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data.label_rows import LabelRow
from ptn_jax.errors import InputError, first_few
from ptn_jax.labeling.inputs.example_rows import LabelledFiles
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.system.messages import say, warn

_MOST_UNMATCHED = 0.5  # A person may have changed the confidence of this share of the rows.


class Written(NamedTuple):
    """This is a row as it was written, before anyone edited it."""

    label: str
    confidence: float
    decided_by: str


class History(NamedTuple):
    """These are a run's labels by path: the present ones, and those of earlier releases."""

    present: Mapping[str, Written]
    earlier: Iterable[tuple[str, Written]] = ()
    former_names: Collection[str] = ()  # Every class that the run has had is among these.


class Correction(NamedTuple):
    """This is a row of a copy, set against what was written."""

    picture: Picture  # It has the label of the copy.
    kind: str  # It is "changed", or else who had decided the row: "person" or "model".
    confidence: float
    renaming: tuple[str, str] | None = None  # If the copy renames its class, from and to what.


def _confidence(row: LabelRow) -> tuple[float, float]:
    """Return a row's confidence, and how far a spreadsheet may have rounded it."""
    text = str(row.confidence).replace(",", ".")
    digits = text.rstrip("% ")
    try:
        number = float(digits) / (100 if "%" in text else 1)
    except ValueError:
        return 0.0, -1.0
    return number, 0.51 * 10.0 ** -len(digits.partition(".")[2])


def _is_spelling_of(text: str, label: str) -> bool:
    """Return whether a cell is a label, of which a spreadsheet may have made 007 into 7."""
    return label in (text, text.zfill(len(label)) if text.isdigit() else text) or (
        text in ("TRUE", "FALSE") and label.upper() == text
    )


def _from_column(rows: Sequence[LabelRow], history: History) -> dict[str, Written]:
    """Return what was written, as the column `original_label` has it."""
    names = {written.label for written in history.present.values()} | set(history.former_names)
    respelt = {
        text: next((name for name in sorted(names) if _is_spelling_of(text, name)), text)
        for text in {str(row.original_label) for row in rows} - names
    }
    originals = {}
    for row in rows:
        label, present = (
            respelt.get(str(row.original_label), str(row.original_label)),
            history.present.get(row.path),
        )
        if label not in names and present:  # A search and replace has reached this column too.
            label = present.label
        is_by_person = str(row.decided_by).lower() == "person"
        # A person may vouch for a guess, by writing "person" beside it.
        if is_by_person and present and (present.label, present.decided_by) == (label, "model"):
            is_by_person = False
        if label or present:
            originals[row.path] = Written(
                label, _confidence(row)[0], "person" if is_by_person else "model"
            )
    return originals


def _by_confidence(table: Path, rows: Sequence[LabelRow], history: History) -> dict[str, Written]:
    """Return what was written, for a copy that lacks the column: a row of the same confidence."""
    versions = collections.defaultdict(list, {path: [row] for path, row in history.present.items()})
    for path, written in history.earlier:
        versions[path].append(written)
    originals, unmatched = {}, 0
    for row in (row for row in rows if versions[row.path]):
        confidence, rounding = _confidence(row)
        alike = [w for w in versions[row.path] if abs(w.confidence - confidence) <= rounding]
        unmatched += not alike
        unchanged = [written for written in alike if _is_spelling_of(row.label, written.label)]
        originals[row.path] = (unchanged or alike or versions[row.path])[0]
    if unmatched > _MOST_UNMATCHED * len(originals) and 2 * len(rows) >= len(history.present):
        raise InputError(
            f"{table} is a copy of older labels, without the column original_label, so your "
            "corrections can't be told from old guesses. Put that column back, or keep only the "
            "rows that you corrected and the columns path and label."
        )
    return originals


def _new_names(copy: LabelledFiles, originals: Mapping[str, Written]) -> dict[str, str]:
    """Return the new name of each class that the copy renames, which says nothing of its images.

    A class is renamed if no row has its name any more, and most of its rows have one new name.
    """
    sizes = collections.Counter(written.label for written in originals.values())
    replacements = collections.defaultdict[str, collections.Counter](collections.Counter)
    for picture, row in zip(copy.pictures, copy.rows, strict=True):
        if row.path in originals and (old := originals[row.path].label):
            replacements[old][old if _is_spelling_of(row.label, old) else str(picture.label)] += 1
    in_copy = {name for names in replacements.values() for name in names}
    new_names = {}
    for old, names in replacements.items():
        ((new, count),) = names.most_common(1)
        # One row with another name is a correction, unless only its spelling differs.
        is_whole = 2 * count > max(sizes[old], 2) or new.casefold() == old.casefold()
        if is_whole and old not in in_copy and new not in sizes:
            new_names[old] = new
    return new_names


def _warn_of_vanished_classes(
    table: Path, originals: Mapping[str, Written], history: History
) -> None:
    """Warn where a search and replace may have merged classes in both columns, which hides it."""
    pairs = [
        (history.present[p], written) for p, written in originals.items() if p in history.present
    ]
    in_use = {present.label for present, _ in pairs}
    # The same confidence shows that a row is of the present labels, and not of older ones.
    replaced = {
        present.label
        for present, written in pairs
        if written.label in in_use
        and abs(written.confidence - present.confidence) < 1e-4 < 1 - present.confidence
    }
    if vanished := sorted(replaced - {written.label for written in originals.values()} - {""}):
        warn(
            f"The column original_label of {table} never has "
            f"{first_few([*map(repr, vanished)], 5)}. "
            "If you replaced that name throughout, replace it in the column label alone, or else "
            "those rows count as unchanged."
        )


def of(
    table: Path, copy: LabelledFiles, history_of: Callable[[Path], History]
) -> list[Correction] | None:
    """Return each row of a copy as a correction, or None if the table is one of plain examples."""
    if not copy.rows or copy.rows[0].confidence is None:
        return None
    history, rows = history_of(table), copy.rows
    if not any(row.path in history.present for row in rows):
        if guesses := sum(str(row.decided_by).lower() == "model" for row in rows):
            warn(
                f"{guesses:,} rows of {table} are a model's guesses, and are taken as examples. "
                "To take only the rows that you changed, give the --out that they came from."
            )
        return None
    has_column = rows[0].original_label is not None
    originals = _from_column(rows, history) if has_column else _by_confidence(table, rows, history)
    is_whole = 2 * len(rows) >= len(history.present)
    # Only the whole table shows whether a class has lost its name in every row.
    new_names = _new_names(copy, originals if is_whole else {**history.present, **originals})
    corrections = []
    for picture, row in zip(copy.pictures, rows, strict=True):
        label, confidence, kind = originals.get(row.path, ("", 1.0, "person"))
        is_vouched = kind == "model" and str(row.decided_by).lower() == "person"
        renaming = (label, new_names[label]) if label in new_names else None
        label = new_names.get(label, label)
        if is_vouched or not (_is_spelling_of(row.label, label) or picture.label == label):
            corrections.append(Correction(picture, "changed", 1.0, renaming))
        else:
            corrections.append(
                Correction(picture._replace(label=label), kind, confidence, renaming)
            )
    changed = sum(correction.kind == "changed" for correction in corrections)
    if has_column and not new_names:
        _warn_of_vanished_classes(table, originals, history)
    if rows[0].decided_by is None and not ((changed or new_names) and is_whole):
        return None  # The person has accepted these rows, or has picked them out.
    guesses = sum(correction.kind == "model" for correction in corrections)
    say(
        f"{table} is a copy of the labels, with {changed:,} changed "
        f"{'row' if changed == 1 else 'rows'}. "
        f"The {guesses:,} unchanged guesses of the model stay guesses."
    )
    return corrections
