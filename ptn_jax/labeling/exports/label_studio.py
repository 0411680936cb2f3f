"""Exporting labels as Label Studio's pre-annotations."""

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
    """In local storage whose document root holds the pile. An archive has to be unpacked there."""
    if prefix:
        return prefix + urllib.parse.quote(os.fsencode(path))
    if len(piles) > 1:
        path = _ARCHIVE_SUFFIX.sub("", path, count=1)
    is_one_image = root and root.name == path and not root.is_dir()
    if root and not is_one_image:
        name = os.path.basename(os.path.abspath(root))
        path = f"{name if root.is_dir() else _ARCHIVE_SUFFIX.sub('', name)}/{path}"
    return LOCAL_STORAGE + urllib.parse.quote(os.fsencode(path))


def _task(item: LabelledItem, address: str) -> dict:
    """For the tags <Image name="image" value="$image"/> and <Choices name="choice">."""
    choice = {
        "from_name": "choice",
        "to_name": "image",
        "type": "choices",
        "value": {"choices": [item.label]},
    }
    prediction = {
        "model_version": "ptn-jax",
        "score": round(item.confidence, 6),
        "result": [choice] if item.label else [],
    }
    data = {"image": address, "path": item.path, "decided_by": item.decided_by}
    return {"data": data, "predictions": [prediction]}


def write(
    items: list[LabelledItem], piles: list[Path], root: Path | None, out: Path, prefix: str | None
) -> None:
    tasks = (json.dumps(_task(item, _address(item.path, piles, root, prefix))) for item in items)
    published.write(out, ("[\n" + ",\n".join(tasks) + "\n]\n").encode())
    if unseen := [item.path for item in items if item.path.lower().endswith(_NOT_IN_BROWSERS)]:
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
