"""This module recognises an image whose file has changed, while its pixels have not."""

from collections.abc import Collection

import numpy as np
from PIL import Image

from ptn_jax.data.images import decoding
from ptn_jax.labeling.decisions.events import Event
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding.view_table import ViewTable
from ptn_jax.system.array_store import StoredArray
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import progress
from ptn_jax.system.prefetch import ahead


def hash_of_pixels(stored: bytes) -> str:
    """Return a hash of the upright picture at full size, whatever lossless format it is in."""
    pixels = decoding.decode(stored).pixels
    return digest(np.asarray(pixels.convert("RGBA") if isinstance(pixels, Image.Image) else pixels))


def _pixel_hash(table: ViewTable, content: str) -> str:
    """Return the hash of an image's pixels through the cache, or "" if it can't be read."""
    cache, key = table.loader.cache, f"pixels {content}"
    if entry := cache.find(key):
        return entry.facts["hash"]
    try:
        if digest(stored := table.pictures[table.row_of[content]].read()) != content:
            return ""
        pixel_hash = hash_of_pixels(stored)
    except Exception:  # an archive's damaged member can raise nearly anything
        return ""
    cache.store(key, StoredArray(np.empty(0), b"", {"hash": pixel_hash}))
    return pixel_hash


def pixel_hashes(table: ViewTable, contents: Collection[str]) -> dict[str, str]:
    """Return the hash of each image's pixels, by the hash of its file."""
    with progress("hashing pixels", len(contents), "image") as bar:
        hashes = []
        for pixel_hash in ahead(lambda content: _pixel_hash(table, content), contents):
            hashes.append(pixel_hash)
            bar.update()
    return dict(zip(contents, hashes, strict=True))


def unhashed(ledger: Ledger, table: ViewTable) -> list[str]:
    """Return the decided images whose pixels the log doesn't know yet."""
    decisions = ledger.decisions
    decided = (decisions.labels.keys() | decisions.rejected.keys()) - decisions.pixels.keys()
    return sorted(content for content in decided if content in table.row_of)


def as_event(table: ViewTable, contents: Collection[str]) -> Event:
    """Return the event that notes these images' pixels and paths in the log."""
    paths = {content: table.pictures[table.row_of[content]].name for content in contents}
    return {"kind": "pixels", "images": pixel_hashes(table, contents), "paths": paths}


def lost(ledger: Ledger, table: ViewTable) -> list[str]:
    """Return the decided images that no file matches."""
    decided = ledger.decisions.labels | ledger.decisions.rejected
    return [content for content in decided if content not in table.row_of]


def recognise(ledger: Ledger, table: ViewTable) -> int:
    """Carry decisions over to files of the same pixels, and return how many."""
    decisions, gone = ledger.decisions, lost(ledger, table)
    undecided = [content for content in table.row_of if content not in decisions.labels]
    earlier: dict[str, str] = {}
    if by_hash := {decisions.pixels[old]: old for old in gone if decisions.pixels.get(old)}:
        hashes = pixel_hashes(table, undecided)
        earlier = {new: by_hash[pixels] for new, pixels in hashes.items() if pixels in by_hash}
    if earlier:
        ledger.record({"kind": "same", "images": earlier})
    return len(set(earlier.values()))
