"""This module reads CVAT's XML, which is one file for a task, and Pascal VOC's, one an image."""

import posixpath
from collections.abc import Callable
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from ptn_jax.data import boxes, text
from ptn_jax.data.boxes import StatedBox
from ptn_jax.data.label_rows import LabelFile, LabelRow, row_of
from ptn_jax.data.tables.table import Locate
from ptn_jax.errors import InputError, brief

VOC_FORM = "Pascal VOC"


def parsed(source: str, raw: bytes, encoding: str | None) -> Element:
    """Return the root of an XML file. Entities, which could expand without end, are refused."""
    try:
        return ElementTree.fromstring(text.decoded(source, raw, encoding).lstrip())
    except (ParseError, ValueError) as error:
        raise InputError(f"{source} is not valid XML: {brief(error)}. Export it again.") from None


def _number(cell: str | None) -> float:
    try:
        return float((cell or "").replace(",", "."))
    except ValueError:
        return float("nan")


def voc_rows(root: Element, name: str, is_image: Callable[[str], bool]) -> list[LabelRow]:
    """Return a row for each object. The image has the file's own name, or else the one inside."""
    path = name.rpartition(".")[0]
    if not is_image(posixpath.basename(path)) and (inside := root.findtext("filename")):
        path = posixpath.join(posixpath.dirname(name), inside.strip())
    size = boxes.stated_size(
        *(_number(root.findtext(f"size/{side}")) for side in ("width", "height"))
    )
    rows = []
    for thing in root.findall("object"):
        left, top, right, bottom = (
            _number(thing.findtext(f"bndbox/{corner}")) for corner in boxes.CORNER_NAMES
        )
        score = thing.findtext("confidence") or thing.findtext("score")
        # VOC counts pixels from 1, and a box includes its last one.
        box = StatedBox(
            corners=(left - 1, top - 1, right, bottom),
            image_size=size,
            confidence=_number(score) if score else None,
        )
        has_box = thing.find("bndbox") is not None
        rows.append(row_of(0, path, thing.findtext("name"), box if has_box else None))
    return rows or [row_of(0, path, None)]


def _cvat_rows(line: int, image: Element, locate: Locate) -> list[LabelRow]:
    """Return the rows of an image's tags, or of its shapes if it has no tag."""
    in_subset = f"{image.get('subset', 'default')}/{image.get('name')}"  # An export has it there.
    path = in_subset if str(locate(in_subset)).endswith(in_subset) else image.get("name")
    size = boxes.stated_size(_number(image.get("width")), _number(image.get("height")))
    rows = []
    for mark in image.findall("tag") or image.findall("*[@label]"):
        left, top, right, bottom = (_number(mark.get(c)) for c in ("xtl", "ytl", "xbr", "ybr"))
        box = StatedBox((left, top, right, bottom), image_size=size) if mark.tag == "box" else None
        rows.append(row_of(line, path, mark.get("label"), box))
    return rows or [row_of(line, path, None)]


def read(source: str, raw: bytes, encoding: str | None, locate: Locate) -> LabelFile:
    """Return the rows of one XML file, of either kind."""
    root = parsed(source, raw, encoding)
    if root.tag == "annotation":
        return LabelFile(VOC_FORM, voc_rows(root, posixpath.basename(source), lambda name: False))
    if root.tag != "annotations" or not (images := root.findall("image")):
        raise InputError(
            f"{source} is XML, but neither Pascal VOC's nor CVAT's for images. From CVAT, export "
            'it as "CVAT for images".'
        )
    rows = [row for line, image in enumerate(images, 1) for row in _cvat_rows(line, image, locate)]
    return LabelFile("CVAT's XML", rows)
