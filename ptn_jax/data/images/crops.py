"""This module cuts boxes out of a decoded image, or outlines one in it."""

import math
from collections.abc import Iterable

from PIL import Image, ImageDraw

from ptn_jax.data import boxes
from ptn_jax.data.boxes import Box


def size_to_decode(wanted: int, in_image: Iterable[Box | None]) -> int:
    """Return how large an image's shorter side must be for each box's to reach `wanted` pixels."""
    zooms = (min(b.image_width, b.image_height) / min(b.size) if b else 1 for b in in_image)
    return math.ceil(wanted * max(zooms))


def _corners_in(image: Image.Image, box: Box) -> tuple[int, int, int, int]:
    """Return a box's corners in an image that may have been decoded at a reduced size."""
    left, top, right, bottom = map(round, boxes.scaled(box.relative(), *image.size))
    return left, top, max(right, left + 1), max(bottom, top + 1)


def cropped(image: Image.Image, box: Box | None) -> Image.Image:
    """Return the part of an image within a box, or the whole if there is no box."""
    return image.crop(_corners_in(image, box)) if box else image


def outlined(image: Image.Image, box: Box) -> Image.Image:
    """Return a copy of an image with a line around a box, in two colours for any background."""
    marked, stroke = image.copy(), max(round(max(image.size) / 400), 1)
    left, top, right, bottom = _corners_in(image, box)
    for margin, colour in ((2 * stroke, "black"), (stroke, "yellow")):
        around = left - margin, top - margin, right + margin - 1, bottom + margin - 1
        ImageDraw.Draw(marked).rectangle(around, outline=colour, width=stroke)
    return marked
