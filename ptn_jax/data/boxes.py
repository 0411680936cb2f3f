"""This module defines a box in an image, and works one out from what a file states."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

Corners = tuple[float, float, float, float]  # xmin, ymin, xmax, ymax, from the top left corner

CORNER_NAMES = ("xmin", "ymin", "xmax", "ymax")
LEAST_SIDE = 2  # in pixels

# Saving a detector's file again, or in another format, moves a corner by up to this much.
_ROUNDING_PIXELS, _ROUNDING_SHARE = 1, 0.002
_SAME_SHAPE = 0.02


class StatedBox(NamedTuple):
    """This is a box as a file states it, before its image has been looked at."""

    corners: Corners
    is_relative: bool = False  # The corners are shares of the image's sides, and not pixels.
    image_size: tuple[float, float] | None = None  # This is the width and height in the file.
    confidence: float | None = None
    origin: Any = None  # This leads back to the box in its file, for an export in that format.


class Frame(NamedTuple):
    """A frame is an image's upright size, and the EXIF orientation that turned it upright."""

    width: int
    height: int
    orientation: int = 1


class Box(NamedTuple):
    """A box is a rectangle of whole pixels in an upright image. It ends before `xmax`, `ymax`."""

    xmin: int
    ymin: int
    xmax: int
    ymax: int
    image_width: int
    image_height: int
    detector_class: str = ""
    detector_confidence: float | None = None

    @property
    def corners(self) -> tuple[int, int, int, int]:
        """Return xmin, ymin, xmax and ymax."""
        return self.xmin, self.ymin, self.xmax, self.ymax

    @property
    def size(self) -> tuple[int, int]:
        """Return the box's width and height."""
        return self.xmax - self.xmin, self.ymax - self.ymin

    def relative(self) -> Corners:
        """Return the corners as shares of the image's sides."""
        return scaled(self.corners, 1 / self.image_width, 1 / self.image_height)

    def is_rounding_of(self, corners: Sequence[int]) -> bool:
        """Return whether other corners differ from these by no more than rounding explains."""
        sides = (self.image_width, self.image_height) * 2
        return all(
            abs(ours - theirs) <= _ROUNDING_PIXELS + _ROUNDING_SHARE * side
            for ours, theirs, side in zip(self.corners, corners, sides, strict=True)
        )


class Placed(NamedTuple):
    """This is a stated box set in its image. If there is no box, `note` says why."""

    box: Box | None
    note: str = ""


def name_of(path: str, box: Box | None) -> str:
    """Return the name of an image, or of a box in it, as messages and the review show it."""
    return f"{path} [{box.xmin},{box.ymin},{box.xmax},{box.ymax}]" if box else path


def twins(boxes: Sequence[Box | None], others: Sequence[Box]) -> dict[int, int]:
    """Return, for each box of an image that has one, the place of the same box among the others.

    That is the one with equal corners, or else the nearest that only rounding sets apart, unless
    that has its equal already.
    """
    places = {other.corners: place for place, other in enumerate(others)}
    pairs = {n: places[box.corners] for n, box in enumerate(boxes) if box and box.corners in places}
    free = {*range(len(others))} - {*pairs.values()}
    for number, box in enumerate(boxes):
        if box and number not in pairs:
            near = [place for place in free if box.is_rounding_of(others[place].corners)]
            gaps = {place: math.dist(box.corners, others[place].corners) for place in near}
            if gaps:
                pairs[number] = min(gaps, key=gaps.__getitem__)
                free.remove(pairs[number])
    return pairs


def from_size(x: Any, y: Any, width: Any, height: Any) -> Corners:
    """Return the corners of a box that is given by its top left corner and its size."""
    return float(x), float(y), float(x) + float(width), float(y) + float(height)


def stated_size(width: Any, height: Any) -> tuple[float, float] | None:
    """Return an image's size as a file states it, or None if it is missing or 0."""
    size = float(width or 0), float(height or 0)
    return size if all(0 < side < math.inf for side in size) else None


def scaled(corners: Corners, across: float, down: float) -> Corners:
    """Return the corners, multiplied by one factor across and another down."""
    return corners[0] * across, corners[1] * down, corners[2] * across, corners[3] * down


def _turned_upright(corners: Corners, frame: Frame) -> Corners:
    """Return where a box lies upright, if its image is stored on its side (orientations 5 to 8)."""
    top, left, bottom, right = corners
    if frame.orientation in (6, 7):
        left, right = frame.width - right, frame.width - left
    if frame.orientation in (7, 8):
        top, bottom = frame.height - bottom, frame.height - top
    return left, top, right, bottom


def _in_pixels(stated: StatedBox, frame: Frame) -> tuple[Corners, str]:
    """Return a box's corners in the upright image, with a note if the stated size is another."""
    if stated.is_relative:
        return scaled(stated.corners, frame.width, frame.height), ""
    if stated.image_size in (None, (frame.width, frame.height)):
        return stated.corners, ""
    assert stated.image_size is not None
    if frame.orientation >= 5 and stated.image_size == (frame.height, frame.width):
        note = "its stated size is that before EXIF rotation, so its boxes were rotated too"
        return _turned_upright(stated.corners, frame), note
    across, down = frame.width / stated.image_size[0], frame.height / stated.image_size[1]
    if abs(across / down - 1) < _SAME_SHAPE:
        note = "it has another size than its boxes' file states, so they were scaled to fit"
        return scaled(stated.corners, across, down), note
    return stated.corners, "it has another shape than its boxes' file states; check the boxes"


def placed(stated: StatedBox, frame: Frame, detector_class: str = "") -> Placed:
    """Return a stated box in whole pixels, cut to its image, or else why it can't be used."""
    corners, note = _in_pixels(stated, frame)
    if not all(map(math.isfinite, corners)):
        return Placed(None, "its coordinates are not numbers")
    left, top, right, bottom = (math.floor(value + 0.5) for value in corners)
    if right < left or bottom < top:
        return Placed(None, "it is reversed: a maximum is below its minimum")
    if min(right - left, bottom - top) < LEAST_SIDE:
        return Placed(None, f"it is empty: a side is under {LEAST_SIDE} pixels")
    inside = max(left, 0), max(top, 0), min(right, frame.width), min(bottom, frame.height)
    box = Box(*inside, frame.width, frame.height, detector_class, stated.confidence)
    if min(box.size) < LEAST_SIDE:
        return Placed(None, "it lies outside its image")
    return Placed(box, note)
