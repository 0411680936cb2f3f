"""This module reads YOLO's text files, which have a line for each box in one image."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ptn_jax.data import text
from ptn_jax.data.boxes import Corners, StatedBox
from ptn_jax.data.label_rows import LabelRow, row_of
from ptn_jax.errors import InputError, reading

FORM = "YOLO"
NAMES_FILE = re.compile(
    r"(classes|labels|_darknet|obj)\.(txt|names|labels)|.*\.(names|ya?ml)", re.I
)

_LINE = re.compile(r"\d+(\.0*)?(\s+[-+]?[\d.,]+(e[-+]?\d+)?){4,}", re.IGNORECASE)
_LARGEST_SHARE = 2  # A box may reach past its image's edge, but a larger number is in pixels.


class ClassNames(NamedTuple):
    """These are the classes that YOLO's numbers stand for."""

    by_number: Mapping[int, str] = {}
    keypoint_shape: tuple[int, ...] = ()  # If it is set, a box's further numbers are no polygon's.


def is_one(head: bytes) -> bool:
    """Return whether a file starts with a class's number and four coordinates or more."""
    lines = head.replace(b"\0", b"").decode("ascii", "ignore").strip().splitlines()
    return bool(lines and _LINE.match(lines[0]))


def class_names(source: str, raw: bytes, encoding: str | None) -> ClassNames:
    """Return the names in Ultralytics' `data.yaml`, or in a file that has one on each line."""
    content = text.decoded(source, raw, encoding)
    if not source.lower().endswith((".yaml", ".yml")):
        return ClassNames(dict(enumerate(line.strip() for line in content.strip().splitlines())))
    import yaml

    with reading(source, "YAML file"):
        # This loader leaves every value as text, so a class called "no" stays one.
        fields = yaml.load(content, yaml.BaseLoader)
        names = fields.get("names", []) if isinstance(fields, dict) else []
        pairs = names.items() if isinstance(names, dict) else enumerate(names)
        by_number = {int(number): str(name) for number, name in pairs}
        return ClassNames(by_number, tuple(map(int, fields.get("kpt_shape", ()) if names else ())))


def _corners(values: list[float], names: ClassNames) -> tuple[Corners, float | None]:
    """Return the corners of a box or around a polygon, and any confidence that follows."""
    if len(values) > 5 and not names.keypoint_shape:
        confidence = values.pop() if len(values) % 2 else None
        across, down = values[::2], values[1::2]
        return (min(across), min(down), max(across), max(down)), confidence
    x, y, width, height = values[:4]  # x and y are the centre.
    corners = x - width / 2, y - height / 2, x + width / 2, y + height / 2
    return corners, values[4] if len(values) == 5 else None


def rows_of(source: str, content: str, path: str, names: ClassNames) -> list[LabelRow]:
    """Return a row for each line of one image's file."""
    rows = []
    for line, words in enumerate(map(str.split, content.splitlines()), 1):
        if not words or words[0].startswith("#"):
            continue
        try:
            number, *values = (float(word.replace(",", ".")) for word in words)
            corners, confidence = _corners(values, names)
            label = names.by_number.get(int(number), int(number))
            if max(corners) > _LARGEST_SHARE:
                raise ValueError
        except (ValueError, OverflowError):
            raise InputError(
                f"{source}, line {line} is not YOLO's `class x y width height`, with coordinates "
                "from 0 to 1."
            ) from None
        box = StatedBox(corners, is_relative=True, confidence=confidence, origin=words[1:])
        rows.append(row_of(line, path, label, box))
    return rows or [row_of(0, path, None)]
