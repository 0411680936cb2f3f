"""`labels.csv`, for spreadsheets, and `labels.jsonl`, for programs."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.data.tables import text_tables
from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.outputs import saved_model
from ptn_jax.system import files, paths

VERSION = 2
CSV, JSONL, REPORT, ORIGIN = "labels.csv", "labels.jsonl", "report.html", "model/origin.json"
HEADER = ["path", "label", "confidence"]

Record = dict[str, Any]

is_jsonl = paths.starts_with(rb'\{"path": "[^\n]*", "confidence": [\d.e-]+, "probabilities": \{')
_is_report = paths.starts_with(rb"\s*<!DOCTYPE html>.*<title>[\d,]+ labelled images</title>")
_is_origin = paths.starts_with(rb'\{"version": \d+, "pile": ')


class Labelled(NamedTuple):
    """A row for each file of a pile."""

    names: Sequence[str]
    contents: Sequence[str]
    classes: Sequence[str]
    probabilities: np.ndarray  # all zero where a person said "none of these"
    none_of_these: np.ndarray
    by_person: np.ndarray

    def _label_and_confidence(self, row: int) -> tuple[str, float]:
        own = self.probabilities[row]
        return (self.classes[own.argmax()], float(own.max())) if own.any() else ("", 1.0)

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


def _write_lines(path: Path, labelled: Labelled) -> None:
    with path.open("w", encoding="ascii", newline="\n") as stream:
        stream.writelines(labelled.lines())


def write_jsonl(path: Path, labelled: Labelled) -> None:
    with files.atomic(path) as draft:
        _write_lines(draft, labelled)


def write_labels(out: Path, labelled: Labelled, pile: str, decisions: int) -> None:
    """`decisions` counts a review's events. With any, the CSV says who decided."""
    with files.atomic(out / JSONL) as draft:  # so that the two change at nearly the same moment
        _write_lines(draft, labelled)
        write_table(out / CSV, HEADER + ["decided_by"] * bool(decisions), labelled.rows())
    origin = {"version": 1, "pile": pile, "decisions": decisions}
    files.write_text(out / ORIGIN, json.dumps(origin) + "\n")


def read_records(out: Path) -> Iterator[Record]:
    """Without their probabilities, which are most of the file."""
    with reading(out / JSONL, "file of labels"), (out / JSONL).open("rb") as stream:
        for line in stream:
            start, end = line.index(b'"probabilities": {'), line.rindex(b'"none_of_these": ')
            record = json.loads(line[:start] + line[end:])
            if record["version"] > VERSION:
                raise InputError(
                    f"{out / JSONL} was written by a newer ptn-jax. Upgrade to open it."
                )
            yield {"decided_by": "model", **record}  # version 1 doesn't say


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
    written = [[record["path"], record["label"]] for record in read_records(path.parent)]
    return [[text_tables.unescaped(cell) for cell in row[:2]] for row in rows] == written


def check_replaceable(out: Path, labeled: Path | None = None) -> None:
    """Refuse a folder in which a user's own files would be replaced."""

    def is_our_csv(path: Path) -> bool:
        is_input = labeled is not None and path.samefile(labeled)
        has_no_twin = not path.with_name(JSONL).exists()
        return is_csv(path) if has_no_twin and not is_input and is_ours else is_unedited(path)

    is_ours = (out / saved_model.PLACE).exists()
    recognisers = {
        JSONL: is_jsonl,
        CSV: is_our_csv,
        REPORT: _is_report,
        ORIGIN: _is_origin,
        str(saved_model.PLACE): saved_model.is_ours,
    }
    for name, recogniser in recognisers.items():
        paths.check_replaceable(out / name, recogniser)
