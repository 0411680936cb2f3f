"""This module recognises an image whose file has changed, while its pixels have not."""

import collections
import functools
from collections.abc import Collection

import numpy as np
from PIL import Image

from ptn_jax.data.boxes import Box
from ptn_jax.data.images import decoding
from ptn_jax.data.images.raster import BadImageError
from ptn_jax.labeling.decisions.events import Event
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding.view_table import ViewTable
from ptn_jax.labeling.inputs.pictures import by_file
from ptn_jax.system.array_store import StoredArray
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import progress
from ptn_jax.system.prefetch import ahead


def hash_of_pixels(stored: bytes) -> str:
    """Return a hash of the upright picture at full size, whatever lossless format it is in."""
    pixels = decoding.decode(stored).pixels
    return digest(np.asarray(pixels.convert("RGBA") if isinstance(pixels, Image.Image) else pixels))


def mark_of(pixel_hash: str, box: Box | None) -> str:
    """Return what the log notes of a picture: its image's hash of pixels, and any box's corners."""
    return " ".join(map(str, [pixel_hash, *(box.corners if box else ())]))


def parts_of(mark: str) -> tuple[str, list[int]]:
    """Return the hash of pixels in a mark, and the corners, which a whole image lacks."""
    pixel_hash, *corners = mark.split(" ")
    return pixel_hash, list(map(int, corners))


def _marks_in_one_file(table: ViewTable, contents: list[str]) -> dict[str, str]:
    """Return the marks of one file's pictures through the cache, or "" if it can't be read."""
    cache, pictures = table.loader.cache, [table.pictures[table.row_of[c]] for c in contents]
    if entry := cache.find(key := f"pixels {contents[0]}"):
        pixel_hash = entry.facts["hash"]
    else:
        try:
            if pictures[0].content_of(digest(stored := pictures[0].read())) != contents[0]:
                raise BadImageError("it has changed")
            pixel_hash = hash_of_pixels(stored)
        except Exception:  # An archive's damaged member can raise nearly anything.
            return dict.fromkeys(contents, "")
        cache.store(key, StoredArray(np.empty(0), b"", {"hash": pixel_hash}))
    return {c: mark_of(pixel_hash, p.box) for c, p in zip(contents, pictures, strict=True)}


def _marks(table: ViewTable, contents: Collection[str]) -> dict[str, str]:
    in_files = by_file((table.pictures[table.row_of[content]], content) for content in contents)
    marks: dict[str, str] = {}
    with progress("hashing pixels", len(in_files), "image") as bar:
        for in_file in ahead(functools.partial(_marks_in_one_file, table), in_files):
            marks |= in_file
            bar.update()
    return marks


def unhashed(ledger: Ledger, table: ViewTable) -> list[str]:
    """Return the decided images whose pixels the log doesn't know yet."""
    decisions = ledger.decisions
    decided = (decisions.labels.keys() | decisions.rejected.keys()) - decisions.pixels.keys()
    return sorted(content for content in decided if content in table.row_of)


def as_event(table: ViewTable, contents: Collection[str]) -> Event:
    """Return the event that notes these images' pixels and paths in the log."""
    paths = {content: table.pictures[table.row_of[content]].name for content in contents}
    return {"kind": "pixels", "images": _marks(table, contents), "paths": paths}


def lost(ledger: Ledger, table: ViewTable) -> list[str]:
    """Return the decided images that no file matches."""
    decided = ledger.decisions.labels | ledger.decisions.rejected
    return [content for content in decided if content not in table.row_of]


def recognise(ledger: Ledger, table: ViewTable) -> int:
    """Carry decisions over to pictures of the same pixels, and return how many.

    A box is the same if it has moved no further than saving its file again would move it.
    """
    decisions, by_pixels = ledger.decisions, collections.defaultdict(list)
    for old in lost(ledger, table):
        if mark := decisions.pixels.get(old):
            pixel_hash, corners = parts_of(mark)
            by_pixels[pixel_hash].append((old, corners))
    undecided = [content for content in table.row_of if content not in decisions.labels]
    earlier: dict[str, str] = {}
    for new, mark in _marks(table, undecided).items() if by_pixels else ():
        box = table.pictures[table.row_of[new]].box
        for old, corners in by_pixels.get(parts_of(mark)[0], ()):
            if box.is_rounding_of(corners) if box and corners else not (box or corners):
                earlier[new] = old
    if earlier:
        ledger.record({"kind": "same", "images": earlier})
    return len(set(earlier.values()))
