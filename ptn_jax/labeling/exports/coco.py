"""This module exports labels as COCO's annotations, with boxes or for whole images."""

import json
from pathlib import Path
from typing import Any

from ptn_jax.data.annotations.coco import FORM
from ptn_jax.labeling.exports import original_boxes
from ptn_jax.labeling.exports.original_boxes import Original
from ptn_jax.labeling.exports.source import ExportSource
from ptn_jax.labeling.run_folder.contents import LabelledItem
from ptn_jax.system import published

Document = dict[str, Any]


def _from_nothing(items: list[LabelledItem]) -> Original:
    """Return a document of these rows' images and boxes, as if a detector had written it."""
    images, annotations = dict[str, Document](), list[Document]()
    for number, item in enumerate(items, 1):
        image = images.setdefault(item.path, {"id": len(images) + 1, "file_name": item.path})
        annotations.append(annotation := {"id": number, "image_id": image["id"]})
        if box := item.box:
            width, height = box.size
            image |= {"width": box.image_width, "height": box.image_height}
            annotation |= {"bbox": [box.xmin, box.ymin, width, height], "area": width * height}
            annotation["iscrowd"] = 0
            if box.detector_confidence is not None:
                annotation["score"] = box.detector_confidence
    document = {"licenses": [], "images": list(images.values()), "annotations": annotations}
    return Original(document | {"categories": []}, list(enumerate(items)))


def _categories(earlier: list[Document], classes: tuple[str, ...]) -> list[Document]:
    """Return a category for each class. One that the file already has keeps its id."""
    by_name = {str(category["name"]): category for category in earlier}
    numbers = [int(c["id"]) for c in earlier if str(c["id"]).isdecimal()]
    new = [name for name in classes if name not in by_name]
    by_name |= {name: {"id": n, "name": name} for n, name in enumerate(new, max([0, *numbers]) + 1)}
    return [by_name[name] for name in classes]


def write(source: ExportSource, out: Path) -> int:
    """Write the rows that have a class, and return how many those are."""
    document, items = original_boxes.find(source, FORM) or _from_nothing(source.items)
    categories = _categories(document["categories"], source.classes)
    ids = {str(category["name"]): category["id"] for category in categories}
    annotations = []
    for place, item in sorted(items, key=lambda pair: pair[0]):
        if item.label:
            ours = {"label_confidence": round(item.confidence, 6), "decided_by": item.decided_by}
            if item.box and item.box.detector_class:
                ours["detector_class"] = item.box.detector_class
            annotations.append(
                document["annotations"][place] | ours | {"category_id": ids[item.label]}
            )
    whole = {"info": {}} | document | {"categories": categories, "annotations": annotations}
    published.write(out, json.dumps(whole).encode() + b"\n")
    return sum(bool(item.label) for item in source.items)
