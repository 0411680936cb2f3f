"""`labels.csv`, for spreadsheets, and `labels.jsonl`, for programs."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptn_jax.data.tables import text_tables
from ptn_jax.labeling.inputs import written
from ptn_jax.labeling.inputs.written import JSONL, VERSION
from ptn_jax.system import files, paths

CSV = "labels.csv"
HEADER = ["path", "label", "confidence"]

is_jsonl = paths.starts_with(rb'\{"path": "[^\n]*", "confidence": [\d.e-]+, "probabilities": \{')


class Labelled(NamedTuple):
    """A row for each file of a pile."""

    names: Sequence[str]
    contents: Sequence[str]
    classes: Sequence[str]
    probabilities: np.ndarray  # all zero where a person allows no class
    none_of_these: np.ndarray
    by_person: np.ndarray

    def _label_and_confidence(self, row: int) -> tuple[str, float]:
        own = self.probabilities[row]
        return (
            (self.classes[own.argmax()], float(own.max()))
            if own.any()
            else ("", float(self.by_person[row]))
        )

    def rows(self) -> Iterator[list[str]]:
        for row, name in enumerate(self.names):
            label, confidence = self._label_and_confidence(row)
            yield [name, label, f"{confidence:.4f}", "person" if self.by_person[row] else "model"]

    def lines(self) -> Iterator[str]:
        """Of JSON. The probabilities go by a template, which is four times as fast as `dumps`."""
        keys = (json.dumps(name).replace("%", "%%") for name in self.classes)
        template = ", ".join(f"{key}: %.6f" for key in keys)
        for row, name in enumerate(self.names):
            label, confidence = self._label_and_confidence(row)
            record = {
                "path": name,
                "label": label,
                "confidence": round(confidence, 6),
                "probabilities": {},
                "none_of_these": round(float(self.none_of_these[row]), 4),
                "decided_by": "person" if self.by_person[row] else "model",
                "content": self.contents[row],
                "version": VERSION,
            }
            before, after = json.dumps(record).rsplit("{}", 1)
            yield f"{before}{{{template % tuple(self.probabilities[row].tolist())}}}{after}\n"


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """The rows are cut to the header's length."""
    cut = (row[: len(header)] for row in rows)
    with files.atomic(path) as draft:
        draft.write_bytes(text_tables.as_csv(itertools.chain([header], cut)))


def write_jsonl(path: Path, labelled: Labelled) -> None:
    with files.atomic(path) as draft, draft.open("w", encoding="ascii", newline="\n") as stream:
        stream.writelines(labelled.lines())


def _own_rows(path: Path) -> list[list[str]] | None:
    """The rows of a CSV that has our header and our way with numbers."""
    header, *rows = text_tables.exact_rows(path.read_bytes())
    is_alike = header in (HEADER, [*HEADER, "decided_by"]) and all(
        len(row) == len(header) and row[2] == f"{float(row[2]):.4f}" for row in rows
    )
    return rows if is_alike else None


def is_csv(path: Path) -> bool:
    return _own_rows(path) is not None


def is_unedited(path: Path) -> bool:
    """Whether `labels.csv` still says what the `labels.jsonl` beside it does."""
    rows = _own_rows(path)
    if rows is None or not path.with_name(JSONL).exists():
        return False
    then = [[record["path"], record["label"]] for record in written.records(path.parent)]
    return [[text_tables.unescaped(cell) for cell in row[:2]] for row in rows] == then
