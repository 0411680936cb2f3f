"""COCO's files, and COCO Camera Traps', whose ids may be text."""

import collections
from typing import Any


def is_one(document: Any) -> bool:
    return isinstance(document, dict) and {"images", "categories"} <= document.keys()


def records(document: dict[str, Any]) -> list[dict[str, Any]]:
    """Each image with its categories. Several boxes of one category are one label."""
    names = {str(category["id"]): category["name"] for category in document["categories"]}
    of_image = collections.defaultdict(list)
    for annotation in document.get("annotations", []):
        of_image[str(annotation["image_id"])].append(names[str(annotation["category_id"])])
    return [
        {"path": image["file_name"], "label": of_image[str(image["id"])]}
        for image in document["images"]
    ]
