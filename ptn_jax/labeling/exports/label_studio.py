"""This module exports labels as Label Studio's pre-annotations."""

import collections
import json
import os
import re
import urllib.parse
from pathlib import Path

from ptn_jax.labeling.inputs.table_paths import LOCAL_STORAGE
from ptn_jax.labeling.run_folder.contents import LabelledItem
from ptn_jax.system import published
from ptn_jax.system.messages import say, warn

_ARCHIVE_SUFFIX = re.compile(r"(\.tar)?\.(zip|tar|t?gz|t?bz2?|t?xz)(?=/|$)", re.IGNORECASE)
_NOT_IN_BROWSERS = (".tif", ".tiff", ".heic", ".heif", ".jp2", ".ppm", ".pgm")


def _address(path: str, piles: list[Path], root: Path | None, prefix: str | None) -> str:
    """Return an image's address in a local storage that holds the pile, with archives unpacked."""
    if prefix:
        return prefix + urllib.parse.quote(os.fsencode(path))
    if len(piles) > 1:
        path = _ARCHIVE_SUFFIX.sub("", path, count=1)
    is_one_image = root and root.name == path and not root.is_dir()
    if root and not is_one_image:
        name = os.path.basename(os.path.abspath(root))
        path = f"{name if root.is_dir() else _ARCHIVE_SUFFIX.sub('', name)}/{path}"
    return LOCAL_STORAGE + urllib.parse.quote(os.fsencode(path))


def _result(item: LabelledItem) -> dict:
    """Return a label as a result of the tag `Choices` named "choice", or `RectangleLabels`."""
    if item.box is None:
        return {"from_name": "choice", "type": "choices", "value": {"choices": [item.label]}}
    left, top, right, bottom = (100 * share for share in item.box.relative())
    place = {"x": left, "y": top, "width": right - left, "height": bottom - top}
    return {
        "from_name": "box",
        "type": "rectanglelabels",
        "original_width": item.box.image_width,
        "original_height": item.box.image_height,
        "value": place | {"rectanglelabels": [item.label]},
    }


def _task(in_image: list[LabelledItem], address: str) -> dict:
    """Return the task of one image's rows, for the tag <Image name="image" value="$image"/>."""
    least_sure = min(in_image, key=lambda item: item.confidence)
    prediction = {
        "model_version": "ptn-jax",
        "score": round(least_sure.confidence, 6),
        "result": [_result(item) | {"to_name": "image"} for item in in_image if item.label],
    }
    data = {"image": address, "path": least_sure.path, "decided_by": least_sure.decided_by}
    return {"data": data, "predictions": [prediction]}


def write(
    items: list[LabelledItem], piles: list[Path], root: Path | None, out: Path, prefix: str | None
) -> None:
    """Write a task for each image, with its labels as predictions."""
    by_path = collections.defaultdict(list)
    for item in items:
        by_path[item.path].append(item)
    tasks = (
        json.dumps(_task(in_image, _address(path, piles, root, prefix)))
        for path, in_image in by_path.items()
    )
    published.write(out, ("[\n" + ",\n".join(tasks) + "\n]\n").encode())
    if unseen := [path for path in by_path if path.lower().endswith(_NOT_IN_BROWSERS)]:
        warn(
            f"Label Studio shows images in a browser, which reads neither TIFF nor HEIC. Convert "
            f"{len(unseen):,} such files to PNG or JPEG, as {unseen[0]}, and label the pile again."
        )
    if root and not prefix:
        say(
            "Start Label Studio with LOCAL_FILES_SERVING_ENABLED=true and "
            f"LOCAL_FILES_DOCUMENT_ROOT={Path(os.path.abspath(root)).parent}, and add the images' "
            "folder as a source storage."
        )
