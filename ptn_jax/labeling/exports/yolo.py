"""This module exports boxes as YOLO's text files, one for each image."""

import collections
import json
import posixpath
from pathlib import Path

from ptn_jax.data.annotations.yolo import FORM, ClassNames
from ptn_jax.data.boxes import Box
from ptn_jax.errors import InputError
from ptn_jax.labeling.exports import file_names, original_boxes
from ptn_jax.labeling.exports.source import ExportSource
from ptn_jax.system import published
from ptn_jax.system.messages import say


def _coordinates(box: Box) -> list[str]:
    left, top, right, bottom = box.relative()
    values = (left + right) / 2, (top + bottom) / 2, right - left, bottom - top
    return [f"{value:.6f}" for value in values]


def _place_of(path: str) -> str:
    parts = map(file_names.safe, posixpath.splitext(path)[0].split("/"))
    return f"labels/{'/'.join(parts)}.txt"


def write(source: ExportSource, out: Path) -> int:
    """Write the boxes that have a class under `labels/`, and return how many those are."""
    source.require_boxes("yolo")
    original = original_boxes.find(source, FORM)
    as_given = {item.name: words for words, item in original.items} if original else {}
    given = original.document if original else ClassNames()
    earlier = [given.by_number.get(number) for number in range(len(given.by_number))]
    # Classes that the input has all named keep their numbers, so that the two can be merged.
    keeps_numbers = {*source.classes} <= {*earlier} and len({*earlier} - {None}) == len(earlier)
    numbers = {name: n for n, name in enumerate(earlier if keeps_numbers else source.classes)}
    if any(len(words) == 5 for words in as_given.values()):
        say("The detector's confidence is kept as a sixth number. Remove it before training.")
    lines, owners = collections.defaultdict[str, list[str]](list), dict[str, str]()
    for item in source.items:
        if (owner := owners.setdefault(place := _place_of(item.path), item.path)) != item.path:
            raise InputError(f"{owner} and {item.path} would share {place}. Rename one of them.")
        in_file = lines[place]  # An image none of whose boxes has a class gets an empty file.
        if item.label and item.box:
            words = as_given.get(item.name) or _coordinates(item.box)
            in_file.append(f"{numbers[item.label]} {' '.join(words)}\n")
    names = [f"  {n}: {json.dumps(name, ensure_ascii=False)}\n" for name, n in numbers.items()]
    keypoints = [f"kpt_shape: {list(given.keypoint_shape)}\n"] if given.keypoint_shape else []
    texts = lines | {
        "classes.txt": [f"{name}\n" for name in numbers],
        "data.yaml": ["train: images\nval: images\n", *keypoints, "names:\n", *names],
    }
    with published.new_folder(out) as draft:
        for place, parts in texts.items():
            (draft / place).parent.mkdir(parents=True, exist_ok=True)
            (draft / place).write_bytes("".join(parts).encode(errors="backslashreplace"))
    return sum(map(len, lines.values()))
