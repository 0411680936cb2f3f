"""This module reads COCO's files, and those of COCO Camera Traps, whose ids may be text."""

import collections
from typing import Any

from ptn_jax.data import boxes
from ptn_jax.data.boxes import StatedBox
from ptn_jax.data.label_rows import FileChoices, LabelFile, row_of

FORM = "COCO"

_TAKES_SEQUENCES = "sequence"  # As `--label_column`, this accepts the labels of sequences.
_OF_A_SEQUENCE = (
    "a label of their whole sequence, which may be wrong for the frame "
    f"(--label_column={_TAKES_SEQUENCES} takes them)"
)


def is_one(document: Any) -> bool:
    """Return whether a JSON document is in this format."""
    return isinstance(document, dict) and {"images", "categories"} <= document.keys()


def _box(annotation: dict[str, Any], image: dict[str, Any], number: int) -> StatedBox | None:
    """Return an annotation's box, which is x, y, width and height from the top left corner."""
    if not (values := annotation.get("bbox") or annotation.get("bbox_relative")):
        return None
    score = annotation.get("score", annotation.get("conf"))
    return StatedBox(
        corners=boxes.from_size(*values),
        is_relative=not annotation.get("bbox"),
        image_size=boxes.stated_size(image.get("width"), image.get("height")),
        confidence=None if score is None else float(score),
        origin=number,
    )


def read(document: dict[str, Any], choices: FileChoices) -> LabelFile:
    """Return a row for each annotation, and one for each image that has none."""
    names = {str(category["id"]): category["name"] for category in document["categories"]}
    annotations = collections.defaultdict(list)
    for number, annotation in enumerate(document.get("annotations", [])):
        annotations[str(annotation["image_id"])].append((number, annotation))
    rows = []
    for line, image in enumerate(document["images"], 1):
        path = image["file_name"]
        trusts_sequences = (
            choices.label_column == _TAKES_SEQUENCES or image.get("seq_num_frames") == 1
        )
        for number, annotation in annotations[str(image["id"])]:
            label = names[str(annotation["category_id"])]
            row = row_of(line, path, label, _box(annotation, image, number))
            is_doubtful = annotation.get("sequence_level_annotation") and not trusts_sequences
            rows.append(row._replace(why_none=_OF_A_SEQUENCE) if is_doubtful else row)
        if not annotations[str(image["id"])]:
            rows.append(row_of(line, path, None))
    return LabelFile(FORM, rows, document=document)
