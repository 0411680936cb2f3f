"""This module reads MegaDetector's results."""

from typing import Any

from ptn_jax.data import boxes
from ptn_jax.data.boxes import StatedBox
from ptn_jax.data.label_rows import FileChoices, LabelFile, row_of

FORM = "MegaDetector's results"
ANIMAL = "animal"
FAILED = "an image that the detector failed on"


def _images(document: Any) -> Any:
    return document.get("images") if isinstance(document, dict) else document


def is_one(document: Any) -> bool:
    """Return whether a JSON document is the usual object, or the command line's plain list."""
    if isinstance(document, dict) and "detection_categories" in document:
        return "images" in document
    images = _images(document)
    first = images[0] if isinstance(images, list) and images else None
    return isinstance(first, dict) and {"file", "detections"} <= first.keys()


def _box(detection: dict[str, Any], origin: tuple[int, int]) -> StatedBox:
    """Return a detection's box, which is x, y, width and height as shares of the upright image."""
    if "conf" not in detection:  # The plain list has two corners, in pixels.
        left, top, right, bottom = map(float, detection["bbox"])
        return StatedBox((left, top, right, bottom), confidence=float(detection["confidence"]))
    corners = boxes.from_size(*detection["bbox"])
    return StatedBox(corners, is_relative=True, confidence=float(detection["conf"]), origin=origin)


def read(document: Any, choices: FileChoices) -> LabelFile:
    """Return a row for each detection. An example's label is its species, if the file has any."""
    fields = document if isinstance(document, dict) else {}
    categories = fields.get("detection_categories", {})
    species = {} if choices.wants_boxes else fields.get("classification_categories")
    rows = []
    for place, image in enumerate(_images(document)):
        for number, detection in enumerate(image.get("detections") or []):
            label = categories.get(str(detection["category"]), detection["category"])
            if species:
                ranked = detection.get("classifications")
                label = species[str(ranked[0][0])] if ranked else None
            rows.append(row_of(place + 1, image["file"], label, _box(detection, (place, number))))
        if not image.get("detections"):
            row = row_of(place + 1, image["file"], None)
            rows.append(row._replace(why_none=FAILED) if image.get("failure") else row)
    return LabelFile(FORM, rows, document=document)
