"""This module exports boxes as MegaDetector's results, with our labels as their species."""

import json
from pathlib import Path
from typing import Any

from ptn_jax.data.annotations.megadetector import ANIMAL, FORM
from ptn_jax.labeling.exports import original_boxes
from ptn_jax.labeling.exports.original_boxes import Original
from ptn_jax.labeling.exports.source import ExportSource
from ptn_jax.labeling.run_folder.contents import LabelledItem
from ptn_jax.system import published

_FORMAT_VERSION = "1.3"
_USUAL_CATEGORIES = {"1": ANIMAL, "2": "person", "3": "vehicle"}
_DECIMALS = 6  # This keeps a corner to a tenth of a pixel, in an image 100,000 wide.


def _id_in(categories: dict[str, str], name: str) -> str:
    """Return a category's id, after adding the category if it is new."""
    if name not in categories.values():
        categories[str(max(map(int, categories), default=-1) + 1)] = name
    return next(number for number, known in categories.items() if known == name)


def _from_nothing(items: list[LabelledItem]) -> Original:
    """Return a document of these rows' boxes, as if the detector had written it."""
    categories, places, origins = dict(_USUAL_CATEGORIES), dict[str, int](), []
    images: list[dict[str, Any]] = []
    for item in items:
        if (box := item.box) is None:
            continue
        if (place := places.setdefault(item.path, len(images))) == len(images):
            images.append({"file": item.path, "detections": []})
        left, top, right, bottom = box.relative()
        origins.append(((place, len(images[place]["detections"])), item))
        images[place]["detections"].append(
            {
                "category": _id_in(categories, box.detector_class or ANIMAL),
                "conf": 1.0 if box.detector_confidence is None else box.detector_confidence,
                "bbox": [round(v, _DECIMALS) for v in (left, top, right - left, bottom - top)],
            }
        )
    return Original({"detection_categories": categories, "images": images}, origins)


def write(source: ExportSource, out: Path) -> int:
    """Write every detection, with a species for those that have a class. Return how many do."""
    source.require_boxes("megadetector")
    document, items = original_boxes.find(source, FORM) or _from_nothing(source.items)
    if isinstance(document, list):
        document = {"detection_categories": _USUAL_CATEGORIES, "images": document}
    species = document.setdefault("classification_categories", {})
    ids = {name: _id_in(species, name) for name in source.classes}
    if "classification_category_descriptions" in document:  # It must have the same ids.
        descriptions = document["classification_category_descriptions"]
        descriptions |= {number: name for name, number in ids.items() if number not in descriptions}
    for (place, number), item in items:
        detection = document["images"][place]["detections"][number]
        detection.pop("classifications", None)
        if item.label:
            detection["classifications"] = [[ids[item.label], round(item.confidence, 4)]]
    info = (
        {"format_version": _FORMAT_VERSION} | document.pop("info", {}) | {"classifier": "ptn-jax"}
    )
    published.write(out, json.dumps({"info": info} | document, indent=1).encode() + b"\n")
    return sum(bool(item.label) for item in source.items)
