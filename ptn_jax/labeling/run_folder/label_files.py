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

_BYTES_AT_ONCE = 2**19

is_jsonl = paths.starts_with(rb'\{"path": "[^\n]*", "confidence": [\d.e-]+, "probabilities": \{')


def _json_objects(keys: Sequence[str], rows: np.ndarray) -> Iterator[str]:
    """Of numbers from 0 to 1. Their digits go into a template, ten times as fast as by `format`."""
    fields = [f"{json.dumps(key)}: 0.000000" for key in keys]
    template = np.frombuffer(("{" + ", ".join(fields) + "}").encode(), np.uint8)
    ends = np.cumsum([len(field) + 2 for field in fields]) - 1
    size = max(_BYTES_AT_ONCE // len(template), 1)
    for start in range(0, len(rows), size):
        millionths = np.rint(1e6 * rows[start : start + size].astype(float)).astype(np.uint32)
        texts = np.tile(template, (len(millionths), 1))
        for from_the_end in (1, 2, 3, 4, 5, 6, 8):  # the seventh is the point
            millionths, digits = np.divmod(millionths, 10)
            texts[:, ends - from_the_end] = digits + ord("0")
        yield from (text.tobytes().decode() for text in texts)


class Labelled(NamedTuple):
    """A row for each file of a pile."""

    names: Sequence[str]
    contents: Sequence[str]
    classes: Sequence[str]
    probabilities: np.ndarray  # all zero where a person allows no class
    none_of_these: np.ndarray
    by_person: np.ndarray

    def _verdicts(self) -> Iterator[tuple[str, str, float, str]]:
        """Each file's name, its label, the confidence, and who decided."""
        best, confidence = self.probabilities.argmax(1), self.probabilities.max(1)
        columns = best.tolist(), confidence.tolist(), self.by_person.tolist()
        for name, column, own, by_person in zip(self.names, *columns, strict=True):
            label, own = (self.classes[column], own) if own else ("", float(by_person))
            yield name, label, own, "person" if by_person else "model"

    def rows(self) -> Iterator[list[str]]:
        for name, label, confidence, decider in self._verdicts():
            yield [name, label, f"{confidence:.4f}", decider]

    def lines(self) -> Iterator[str]:
        """Of JSON."""
        objects = _json_objects(self.classes, self.probabilities)
        columns = self._verdicts(), objects, self.none_of_these.tolist(), self.contents
        for verdict, probabilities, none_of_these, content in zip(*columns, strict=True):
            name, label, confidence, decider = verdict
            yield (
                f'{{"path": {json.dumps(name)}, "label": {json.dumps(label)}, '
                f'"confidence": {round(confidence, 6)}, "probabilities": {probabilities}, '
                f'"none_of_these": {round(none_of_these, 4)}, "decided_by": "{decider}", '
                f'"content": "{content}", "version": {VERSION}}}\n'
            )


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
