"""This module finds each exported box in the detector's file, so that its other fields are kept."""

import collections
import os
from typing import Any, NamedTuple

from ptn_jax.data import boxes
from ptn_jax.data.boxes import Frame
from ptn_jax.errors import InputError, counted
from ptn_jax.labeling.exports.source import ExportSource
from ptn_jax.labeling.inputs import detections
from ptn_jax.labeling.inputs.name_matching import NameIndex
from ptn_jax.labeling.run_folder.contents import LabelledItem
from ptn_jax.system.messages import say, warn

_ORIENTATIONS = (1, 6, 8, 5, 7)  # An export doesn't open the images, so each may be the image's.


class Original(NamedTuple):
    """This is a detector's file, with the exported row of each of its boxes that has one."""

    document: Any
    items: list[tuple[Any, LabelledItem]]  # Each comes with its `StatedBox.origin`.


def find(source: ExportSource, form: str) -> Original | None:
    """Return the file that the boxes came from, if it is of this form and still has them all."""
    by_path = collections.defaultdict[str, dict](dict)
    for item in source.items:
        if item.box:
            by_path[item.path][item.box.corners] = item
    if not by_path:
        return None
    if source.boxes is None:
        say("To keep the other fields of a detector's file of this format, give it as --boxes.")
        return None
    paths, root = list(by_path), os.path.abspath(source.root) if source.root else ""
    index = NameIndex([(path, f"{root}/{path}") for path in paths])
    try:
        file, start = detections.read_file(source.boxes, index, source.encoding)
    except InputError as error:
        warn(f"The other fields of the boxes' file are not kept. {error}")
        return None
    if file.form != form:
        return None
    images, matched = index.match((row.path for row in file.rows), start).images, []
    for row in file.rows:
        if row.box is None or row.box.origin is None or row.path not in images:
            continue
        in_image = by_path[paths[images[row.path]]]
        any_box = next(iter(in_image.values())).box
        frames = (Frame(any_box.image_width, any_box.image_height, turn) for turn in _ORIENTATIONS)
        candidates = (boxes.placed(row.box, frame).box for frame in frames)
        if box := next((box for box in candidates if box and box.corners in in_image), None):
            matched.append((row.box.origin, in_image[box.corners]))
    if missing := sum(map(len, by_path.values())) - len({item.name for _, item in matched}):
        if matched:
            warn(
                f"{source.boxes} no longer has {counted(missing, 'box')} of these, so its other "
                "fields are not kept."
            )
        return None
    return Original(file.document, matched)
