"""This module writes labels as a CSV, for spreadsheets, and as JSON Lines, for programs."""

import collections
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ptn_jax.data import left_out
from ptn_jax.data.boxes import Box
from ptn_jax.data.tables import text_tables
from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.run_folder.contents import MODEL, PERSON, LabelledItem

CSV, JSONL = "labels.csv", "labels.jsonl"
VERSION = 3  # of the JSON Lines

_FIRST_COLUMNS = ["path", "label", "confidence"]
# The last repeats the label, so that a corrected copy shows which rows a person has changed.
FURTHER_COLUMNS = ("decided_by", "original_label")
_LONGEST_LINE = 2**22


def items_of(
    pictures: Sequence[Picture],
    contents: Sequence[str],
    classes: Sequence[str],
    probabilities: np.ndarray,
    none_of_these: np.ndarray,
    by_person: np.ndarray,
) -> Iterator[LabelledItem]:
    """Yield each picture's row. Probabilities that are all zero mean that it has no class."""
    best, confidences = probabilities.argmax(1).tolist(), probabilities.max(1).tolist()
    doubts, are_by_person = none_of_these.tolist(), by_person.tolist()
    for row, (picture, content) in enumerate(zip(pictures, contents, strict=True)):
        yield LabelledItem(
            path=picture.path,
            label=classes[best[row]] if confidences[row] else "",
            confidence=confidences[row] or float(are_by_person[row]),
            decided_by=PERSON if are_by_person[row] else MODEL,
            content=content,
            none_of_these=round(doubts[row], 4),
            probabilities=probabilities[row].astype("<f4").tobytes(),
            box=picture.box,
        )


def class_sizes(items: Iterable[LabelledItem], classes: Sequence[str]) -> str:
    """Return a sentence with the number of these rows in each class."""
    counts = collections.Counter(item.label for item in items)
    without = f"; of no class, {counts['']:,}" if counts[""] else ""
    return f"By class: {left_out.class_counts({name: counts[name] for name in classes})}{without}."


def box_cells(box: Box | None) -> list[str]:
    """Return the cells of the columns that `Box` names, which are empty for a whole image."""
    return ["" if value is None else str(value) for value in box or [None] * len(Box._fields)]


def as_csv(items: Sequence[LabelledItem], further_columns: Sequence[str] = ()) -> bytes:
    """Return the table of paths, labels and confidences, some `FURTHER_COLUMNS`, and any boxes."""
    has_boxes = any(item.box for item in items)

    def cells(item: LabelledItem) -> list[str]:
        further = {"decided_by": item.decided_by, "original_label": item.label}
        row = [item.path, item.label, f"{item.confidence:.4f}"]
        row += [further[column] for column in further_columns]
        return row + box_cells(item.box) if has_boxes else row

    header = [*_FIRST_COLUMNS, *further_columns, *(Box._fields if has_boxes else ())]
    return text_tables.as_csv(itertools.chain([header], map(cells, items)))


def jsonl_lines(items: Iterable[LabelledItem], classes: Sequence[str]) -> Iterator[bytes]:
    """Yield a line of JSON for each item, with its probabilities to six places."""
    for item in items:
        probabilities = np.frombuffer(item.probabilities, "<f4").astype(float).round(6)
        fields = {
            "path": item.path,
            "label": item.label,
            "confidence": round(item.confidence, 6),
            "probabilities": dict(zip(classes, probabilities.tolist(), strict=True)),
            "none_of_these": item.none_of_these,
            "decided_by": item.decided_by,
            "content": item.content,
            **({"box": item.box._asdict()} if item.box else {}),
            "version": VERSION,
        }
        yield json.dumps(fields).encode() + b"\n"


def is_jsonl(path: Path) -> bool:
    """Return whether a file's first line is one of our labels, however it is spaced."""
    with path.open("rb") as stream:
        fields = json.loads(stream.readline(_LONGEST_LINE))
    return {"path", "label", "confidence", "probabilities", "version"} <= fields.keys()


def read_jsonl(path: Path) -> tuple[list[str], list[LabelledItem]]:
    """Return the classes and the rows of a file of any version."""
    classes, items = list[str](), []
    with reading(path, "file of labels"), path.open("rb") as stream:
        for fields in map(json.loads, filter(bytes.strip, stream)):
            if fields["version"] > VERSION:
                raise InputError(f"{path} was written by a newer ptn-jax. Upgrade to open it.")
            classes = classes or list(fields["probabilities"])
            probabilities = np.array([fields["probabilities"][name] for name in classes], "<f4")
            items.append(
                LabelledItem(
                    path=fields["path"],
                    label=fields["label"],
                    confidence=fields["confidence"],
                    decided_by=fields.get("decided_by", MODEL),
                    content=fields.get("content", ""),
                    none_of_these=fields["none_of_these"],
                    probabilities=probabilities.tobytes(),
                    box=Box(**fields["box"]) if "box" in fields else None,
                )
            )
    return classes, items


def _item_of(cells: dict[str, str]) -> LabelledItem:
    box = Box(*(int(cells[name]) for name in Box._fields[:6])) if cells.get("xmin") else None  # type: ignore[arg-type]
    confidence, decided_by = float(cells["confidence"]), cells.get("decided_by", MODEL)
    return LabelledItem(cells["path"], cells["label"], confidence, decided_by, content="", box=box)


def read_csv(path: Path) -> list[LabelledItem] | None:
    """Return the rows of a CSV that has our header and our way with numbers, or else None."""
    header, *rows = text_tables.exact_rows(path.read_bytes())
    is_ours = header[:3] == _FIRST_COLUMNS and set(header[3:]) <= {*FURTHER_COLUMNS, *Box._fields}
    if not (is_ours and all(len(row) == len(header) for row in rows)):
        return None
    if any(row[2] != f"{float(row[2]):.4f}" for row in rows):
        return None
    named = (dict(zip(header, map(text_tables.unescaped, row), strict=True)) for row in rows)
    return list(map(_item_of, named))
