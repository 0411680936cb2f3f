"""`labels.csv`, for spreadsheets, and `labels.jsonl`, for programs."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ptn_jax.data.text_tables import as_text_cell
from ptn_jax.system import files

VERSION = 1


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(header)
    writer.writerows([as_text_cell(cell) for cell in row] for row in rows)
    text = table.getvalue()
    # Without the mark, Excel misreads anything that is not ASCII.
    files.write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")


def write_csv(
    path: Path, names: Sequence[str], classes: Sequence[str], probabilities: np.ndarray
) -> None:
    rows = zip(names, probabilities, strict=True)
    write_table(
        path,
        ["path", "label", "confidence"],
        ((name, classes[row.argmax()], f"{row.max():.4f}") for name, row in rows),
    )


def write_jsonl(
    path: Path,
    names: Sequence[str],
    classes: Sequence[str],
    probabilities: np.ndarray,
    none_of_these: np.ndarray,
) -> None:
    with files.atomic(path) as draft, draft.open("w") as stream:
        for name, row, strangeness in zip(names, probabilities, none_of_these, strict=True):
            rounded = row.astype(float).round(6).tolist()
            record = {
                "path": name,
                "label": classes[row.argmax()],
                "confidence": max(rounded),
                "probabilities": dict(zip(classes, rounded, strict=True)),
                "none_of_these": round(float(strangeness), 4),
                "version": VERSION,
            }
            stream.write(json.dumps(record) + "\n")
