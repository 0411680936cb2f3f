"""This module finds each exported box in the detector's file, so that its other fields are kept."""

import collections
import os
import posixpath
from typing import Any, NamedTuple

from ptn_jax.data import boxes
from ptn_jax.data.boxes import Frame, StatedBox
from ptn_jax.errors import InputError
from ptn_jax.labeling.exports.source import ExportSource
from ptn_jax.labeling.inputs import detections
from ptn_jax.labeling.inputs.name_matching import NameIndex, loosely
from ptn_jax.labeling.run_folder.contents import LabelledItem
from ptn_jax.system.messages import say, warn

_ORIENTATIONS = (1, 6, 8, 5, 7)  # An export doesn't open the images, so each may be the image's.

Pairs = list[tuple[Any, LabelledItem]]  # Each row comes with the `origin` of its stated box.


class Original(NamedTuple):
    """This is a detector's file, with the exported row of each of its boxes that has one."""

    document: Any
    items: Pairs


def _paired(stated: list[StatedBox], items: list[LabelledItem]) -> Pairs | None:
    """Return one image's rows with their stated boxes, or None unless every row has one."""
    in_image = [item.box for item in items if item.box]
    for orientation in _ORIENTATIONS:
        frame = Frame(in_image[0].image_width, in_image[0].image_height, orientation)
        placed = [boxes.placed(box, frame).box for box in stated]
        twins = boxes.twins(placed, in_image)
        if {*twins.values()} == {*range(len(items))}:
            return [(stated[ours].origin, items[theirs]) for ours, theirs in twins.items()]
    return None


def _names_of(path: str) -> list[str]:
    name = loosely(posixpath.basename(path))
    return [name, name.rpartition(".")[0]]


def find(source: ExportSource, form: str) -> Original | None:
    """Return the file that the boxes came from, if it is of this form and still has them all."""
    by_path = collections.defaultdict[str, list[LabelledItem]](list)
    for item in source.items:
        if item.box:
            by_path[item.path].append(item)
    if not by_path:
        return None
    if source.boxes is None:
        say("To keep the other fields of a detector's file of this format, give it as --boxes.")
        return None
    root = os.path.abspath(source.root) if source.root else ""
    index = NameIndex([(path, f"{root}/{path}") for path in by_path])
    try:
        file, start = detections.read_file(source.boxes, index, source.encoding)
    except InputError as error:
        warn(f"The other fields of the boxes' file are not kept. {error}")
        return None
    stated, namesakes = collections.defaultdict(list), collections.defaultdict(list)
    for row in file.rows:
        if row.box and row.box.origin is not None:
            stated[row.path].append(row.box)
    if file.form != form or not stated:
        return None
    for path in stated:
        namesakes[_names_of(path)[0]].append(path)
    likeliest = {number: path for path, number in index.match(stated, start).images.items()}
    pairs: Pairs = []
    for number, (path, items) in enumerate(by_path.items()):
        # Where the pile has moved, only its boxes tell an image from its namesakes.
        candidates = [
            likeliest.get(number, ""),
            *(p for n in _names_of(path) for p in namesakes[n]),
        ]
        in_image = next(filter(None, (_paired(stated.get(c, []), items) for c in candidates)), None)
        if in_image is None:
            warn(f"{source.boxes} lacks a box of {path} now, so its other fields are not kept.")
            return None
        pairs += in_image
    return Original(file.document, pairs)
