"""This module exports a table of how many images or boxes each class has, by folder and by day."""

import collections
import contextlib
import itertools
import posixpath
from pathlib import Path

from ptn_jax.data.annotations.megadetector import ANIMAL
from ptn_jax.data.images import headers
from ptn_jax.data.tables import text_tables
from ptn_jax.errors import InputError, counted
from ptn_jax.labeling.exports.source import ExportSource
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.system import published
from ptn_jax.system.messages import progress, warn
from ptn_jax.system.prefetch import ahead

_NO_CLASS = "(none of these)"


def _day_of(picture: Picture | None) -> str:
    with contextlib.suppress(Exception):  # An archive's damaged member can raise nearly anything.
        if picture:
            with picture.open() as stream:
                return str(headers.capture_day(stream) or "")
    return ""


def _days(source: ExportSource) -> dict[str, str]:
    """Return each image's day of capture, or "" where it has none."""
    paths = list(dict.fromkeys(item.path for item in source.items))
    try:
        images = source.images
    except InputError as error:
        warn(f"The counts are not by day, since that needs the images. {error}")
        return dict.fromkeys(paths, "")
    if gone := sum(path not in images for path in paths):
        warn(f"The pile lacks {counted(gone, 'image')}, for which no day is known.")
    if any(item.box for item in source.items):  # A camera that saw nothing is a count of 0.
        paths = list(dict.fromkeys([*paths, *images]))
    days = {}
    with progress("reading dates", len(paths), "image") as bar:
        for path, day in zip(paths, ahead(_day_of, map(images.get, paths)), strict=True):
            days[path] = day
            bar.update()
    return days


def write(source: ExportSource, out: Path) -> int:
    """Write a row for each folder and day, with a column for each class. Return the total."""
    days = _days(source)
    kinds = {item.box.detector_class for item in source.items if item.box}
    # MegaDetector's people and vehicles must not be added to the animals.
    is_shown = {"folder": True, "day": any(days.values()), "detector_class": {ANIMAL} < kinds}

    def place_of(path: str, kind: str) -> tuple[str, ...]:
        cells = posixpath.dirname(path) or ".", days[path], kind
        return tuple(itertools.compress(cells, is_shown.values()))

    counts = {place_of(path, ANIMAL): collections.Counter[str]() for path in days}
    for item in source.items:
        place = place_of(item.path, item.box.detector_class if item.box else "")
        counts.setdefault(place, collections.Counter())[item.label] += 1
    labels = [*source.classes, *([""] if any(not item.label for item in source.items) else [])]
    header = [*filter(is_shown.get, is_shown), *(label or _NO_CLASS for label in labels)]
    rows = [
        [*place, *(str(counts[place][label]) for label in labels), str(counts[place].total())]
        for place in sorted(counts)
    ]
    published.write(out, text_tables.as_csv([[*header, "total"], *rows]))
    return len(source.items)
