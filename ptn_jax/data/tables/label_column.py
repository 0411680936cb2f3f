"""This module chooses the column that holds a table's labels, and says so if it is in doubt."""

import functools
import re
from collections.abc import Callable
from typing import NamedTuple

from ptn_jax.data.tables import ecotaxa, label_cells, one_hot
from ptn_jax.data.tables.label_cells import Label
from ptn_jax.data.tables.table import LABEL_HEADERS, Table, text_of, word
from ptn_jax.data.tables.text_tables import Row
from ptn_jax.errors import InputError
from ptn_jax.system.messages import warn

_NEVER_LABELS = re.compile(
    r"(annotation)?id|index|unnamed\d+|annotator|leadtime|(created|updated)at|agreement|"
    r"confidence|score|split|notes?|comments?|width|height|date|time|decidedby|originallabel|"
    r"datetime|deleteflag|rootfolder|relativepath|(image|img)(width|height)|detector.*"
)
_LIKELY_LABELS = re.compile(
    r".*(label|class|category)(name)?s?\d*|species|breed|diagnosis|dx|(common|scientific)name|taxon"
)
_GUESSES = re.compile(r"pred.*|.*(predicted|prediction).*")
_CAPTIONS = re.compile(r"text|caption|prompt|description|sentence")
_TAXA = ("commonname", "vernacularname", "scientificname", "species", "genus", "family", "order")
# A 0, a false or a no in one of these says that the row's label is not true of its image.
_DENYING_HEADERS = re.compile(r"confidence|(is)?(present|presence|verified|validated|correct)")


class LabelColumn(NamedTuple):
    """This is where a table has its labels, in words and as a function of a row."""

    description: str
    label_in: Callable[[Row], Label]


NONE = LabelColumn("no classes", lambda row: Label(""))


def _plain(table: Table, column: int) -> LabelColumn:
    of_cell = functools.lru_cache(maxsize=4096)(label_cells.of_cell)
    description = f"labels in column {table.name(column)}"
    return LabelColumn(description, lambda row: of_cell(row.cell(column)))


def _is_row_number(values: list[str]) -> bool:
    """Return whether a column is of numbers that never repeat, as ids and measurements are."""
    is_numeric = all(re.fullmatch(r"[-+]?[\d.,:TZ -]+", value) for value in values)
    return is_numeric and len(set(values)) == len(values)


def _named_candidates(table: Table, columns: list[int]) -> list[int]:
    """Return the columns whose headers promise labels, the likeliest first."""
    words = {column: word(table.name(column)) for column in columns}
    named = [column for column in columns if LABEL_HEADERS.fullmatch(words[column])]
    if not named:
        return []
    filled = [column for column in columns if any(table.column(column))]
    taxa = [column for taxon in _TAXA for column in filled if words[column] == taxon]
    if words[named[0]] == "class" and {"order", "family", "genus", "phylum"} & {*words.values()}:
        named = [*named[1:], *taxa, named[0]]  # Here "class" is a rank, such as Mammalia.
    likely = [
        column
        for column in filled
        if _LIKELY_LABELS.fullmatch(words[column]) and not _NEVER_LABELS.fullmatch(words[column])
    ]
    return list(dict.fromkeys([*sorted(named, key=lambda c: c not in filled), *likely]))


def _unnamed_candidates(table: Table, columns: list[int], folder: int | None) -> list[int]:
    """Return the columns whose content could be labels."""
    filled = [column for column in columns if any(table.column(column))]
    candidates = [c for c in filled if not _NEVER_LABELS.fullmatch(word(table.name(c)))]
    if len(filled) > 1:
        candidates = [c for c in candidates if not _is_row_number(table.column(c))]
    species = [column for column in candidates if word(table.name(column)) == "species"]
    if folder is not None and species:  # It is a camera trap's table, with many other fields.
        return species
    rivals = [c for c in candidates if c != folder and not _GUESSES.fullmatch(word(table.name(c)))]
    return rivals or candidates


def of_examples(
    source: str, table: Table, columns: list[int], folder: int | None, choice: str | None
) -> LabelColumn:
    """Return which of these columns holds the labels, or raise if that can't be told."""
    listed = ", ".join(table.name(column) for column in columns)
    if (chosen := table.place_of(choice or ecotaxa.LABEL_COLUMN)) in columns:
        return _plain(table, chosen)
    if choice:
        raise InputError(f"--label_column={choice} is not in {source}. It has: {listed}.")
    is_roboflows = source.lower().endswith("_classes.csv")
    named = _named_candidates(table, columns)
    candidates = named or _unnamed_candidates(table, columns, folder)
    if not named and (
        classes := one_hot.class_columns(table, candidates, is_roboflows=is_roboflows)
    ):
        return LabelColumn("a column for each class", lambda row: one_hot.label_in(row, classes))
    if len(candidates) != 1:
        if not (named or (table.path_column, *candidates[:1]) == (0, 1)):
            remedy = f"Give --label_column with one of: {listed}." if listed else "It has none."
            raise InputError(f"Which column of {source} holds the labels? {remedy}")
        warn(
            f"The labels were taken from column {table.name(candidates[0])} of {source}. If they "
            f"are in {' or '.join(map(table.name, candidates[1:]))}, give --label_column."
        )
    if _CAPTIONS.fullmatch(word(name := table.name(candidates[0]))):
        warn(f"The column {name} of {source} was taken for the classes, though it may be captions.")
    return _plain(table, candidates[0])


def of_detections(table: Table, columns: list[int]) -> LabelColumn:
    """Return the column of a detector's own classes, which a table of boxes need not have."""
    kept = [column for column in columns if word(table.name(column)) == "detectorclass"]
    likely = [column for column in columns if _LIKELY_LABELS.fullmatch(word(table.name(column)))]
    candidates = kept or _named_candidates(table, columns) or likely
    return _plain(table, candidates[0]) if candidates else NONE


def with_denials(labels: LabelColumn, table: Table) -> LabelColumn:
    """Return the labels, less those that another column marks as a guess or as untrue."""
    status = table.place_of(ecotaxa.STATUS_COLUMN)
    denying = [c for c in table.other_columns if _DENYING_HEADERS.fullmatch(word(table.name(c)))]

    def label_in(row: Row) -> Label:
        label = labels.label_in(row)
        if label.why_none:
            return label
        if status is not None and ecotaxa.is_guess(text_of(row.cell(status))):
            return Label(label.text, "a label that is not validated")
        for column in denying:
            cell = row.cell(column).strip().lower()
            if cell in ("no", "n") or (cell and one_hot.mark(cell) is False):
                return Label(label.text, f"a label that the column {table.name(column)} denies")
        return label

    return labels._replace(label_in=label_in) if denying or status is not None else labels
