"""Embedding people's pictures, through a cache that is keyed by content and so is never stale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ptn_jax.data import pixels
from ptn_jax.data.collection import Collection
from ptn_jax.encoders.embedding import Embedder
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import brief
from ptn_jax.labeling.inputs import Picture, Skipped
from ptn_jax.system import files
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal
from ptn_jax.system.messages import progress


class Embedded(NamedTuple):
    pictures: list[Picture]  # the usable ones
    contents: list[str]  # a hash of each, equal for duplicates
    features: np.ndarray
    skipped: list[Skipped]
    computed: int  # how many were not in the cache


def as_collection(pictures: Sequence[Picture]) -> Collection:
    return Collection("the images", [p.name for p in pictures], lambda row: pictures[row].read())


def _reason(error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        return "it is gone, or is a link to nothing"
    return getattr(error, "strerror", None) or brief(error).removesuffix(".")


def embed_pictures(encoder: Encoder, pictures: Sequence[Picture]) -> Embedded:
    contents: dict[int, str] = {}
    reasons: dict[int | str, str] = {}  # by row if unreadable, by content if undecodable
    with progress("reading", len(pictures), "image") as bar:
        for row, picture in enumerate(pictures):
            try:
                contents[row] = digest(picture.read())
            except Exception as error:  # an archive's damaged member can raise nearly anything
                reasons[row] = _reason(error)
            bar.update()
    rows, embedder = list(contents), Embedder(encoder)
    keys = {row: digest(encoder.fingerprint, contents[row]) for row in rows}

    def decoded(row: int) -> np.ndarray | None:
        try:
            if digest(content := pictures[row].read()) != contents[row]:
                raise pixels.BadImageError("it changed while it was being read")
            return pixels.square(content, encoder.image_size)
        except Exception as error:
            reasons[contents[row]] = _reason(error)
            return None

    def compute(batch: list[np.ndarray | None]) -> list[np.ndarray | None]:
        usable = [image for image in batch if image is not None]
        features = iter(embedder(np.stack(usable)) if usable else [])
        return [None if image is None else next(features) for image in batch]

    cache = Journal(files.cache_folder() / "features.sqlite")
    found = cache.complete(
        list(keys.values()), lambda places: [decoded(rows[place]) for place in places], compute,
        embedder.batch, "embedding", "image",
    )  # fmt: skip
    kept = {row: found[key] for row, key in keys.items() if key in found}
    skipped = [
        Skipped(picture.name, reasons[contents.get(row, row)])
        for row, picture in enumerate(pictures)
        if row not in kept
    ]
    features = np.array(list(kept.values()), np.float32)
    computed = cache.computed.total()
    return Embedded(
        [pictures[r] for r in kept], [contents[r] for r in kept], features, skipped, computed
    )
