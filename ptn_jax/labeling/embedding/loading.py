"""Loading one picture: its views if they are known, and otherwise its pixels for the encoder."""

import dataclasses
import functools
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ptn_jax.data.images.perturbation import Perturbation
from ptn_jax.data.images.raster import BadImageError
from ptn_jax.data.images.rendering import Rendering, whole_frame
from ptn_jax.encoders import pretrained
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import brief
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.embedding.precomputed import ReadyViews
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.system.array_store import ENCODERS_REVISION, StoredArray
from ptn_jax.system.digests import digest

THUMBNAIL_SIZE = 160
FULL_SIZE = 65_500  # No JPEG can be larger.


class Loaded(NamedTuple):
    picture: Picture
    content: str = ""
    entry: StoredArray | None = None  # without its views, if there are pixels to embed
    pixels: np.ndarray | None = None
    problem: str | None = None


def as_jpeg(image: Image.Image, size: int, quality: int = 82) -> bytes:
    small = image.copy()
    small.thumbnail((size, size))
    small.info.clear()
    small.save(jpeg := io.BytesIO(), "JPEG", quality=quality)
    return jpeg.getvalue()


def reason_for(error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        return "it is gone, or is a link to nothing"
    return getattr(error, "strerror", None) or brief(error).removesuffix(".")


@dataclasses.dataclass(frozen=True, eq=False)
class Loader:
    encoder: Encoder
    rendering: Rendering
    cache: FeatureCache
    perturbation: Perturbation | None = None
    ready: ReadyViews | None = None

    @functools.cached_property
    def _recipe(self) -> str:
        how = ENCODERS_REVISION, self.rendering.bands, self.perturbation
        return digest(self.encoder.fingerprint, how)

    def known_content(self, picture: Picture) -> str | None:
        """Its hash, if an earlier run has read it."""
        try:
            return self.cache.content_of(picture.location, picture.stamp())
        except (OSError, ValueError):  # the second for a name that no file can have
            return None

    @property
    def _perturbed_size(self) -> int:
        """A crop needs fewer pixels than the frame. Three quarters of the side halve its cost."""
        if pretrained.native_size(self.encoder.architecture):
            return self.encoder.image_size
        patch = self.encoder.architecture.get("patch", 1)
        return max(round(0.75 * self.encoder.image_size / patch), 1) * patch

    def _key(self, content: str, sample_type: str | None = None) -> str:
        """Return the key of an image's views, which for a deep image also depend on its range."""
        if sample_type is None:
            return self._recipe + content
        is_chosen_by_the_pile = self.rendering.pixel_range is None
        return digest(
            self._recipe, content, self.rendering.range_of(sample_type), is_chosen_by_the_pile
        )

    def _cached(self, content: str) -> StoredArray | None:
        entry = self.cache.find(self._key(content))
        if entry and (sample_type := entry.facts["sample_type"]):  # This entry only names the type.
            return self.cache.find(self._key(content, sample_type))
        return entry

    def _known(self, content: str) -> StoredArray | None:
        views = self.ready.of(content) if self.ready and not self.perturbation else None
        return self._cached(content) if views is None else StoredArray(views, b"", {"notes": ()})

    def _decoded(self, picture: Picture, stored: bytes, content: str) -> Loaded:
        size = self.encoder.image_size
        image, notes, sample_type = self.rendering.render(stored, size)
        pixels = whole_frame(image, size)
        if np.ptp(pixels, axis=(0, 1)).max() <= 1:
            notes += ("it is blank",)
        facts: dict[str, Any] = {
            "notes": notes,
            "sample_type": sample_type,
        }
        if self.perturbation:
            pixels, thumbnail = self.perturbation.apply(pixels, content, self._perturbed_size), b""
        else:
            thumbnail = as_jpeg(image, THUMBNAIL_SIZE)
        return Loaded(picture, content, StoredArray(np.empty(0), thumbnail, facts), pixels)

    def load(self, picture: Picture) -> Loaded:
        try:
            stamp = picture.stamp()  # before the reading, so that a change in between shows later
            stored = picture.read()
            content = digest(stored)
            self.cache.note_file(picture.location, stamp, content)
            if entry := self._known(content):
                return Loaded(picture, content, entry)
            return self._decoded(picture, stored, content)
        except Exception as error:  # an archive's damaged member can raise nearly anything
            return Loaded(picture, problem=reason_for(error))

    def _recalled(self, picture: Picture) -> Loaded:
        content = self.known_content(picture)
        return Loaded(picture, content, self._known(content)) if content else Loaded(picture)

    def recalled(self, pictures: Sequence[Picture]) -> list[Loaded]:
        """With no entry, unless an earlier run has embedded the file as it is now."""
        with self.cache.reading_many():
            return list(map(self._recalled, pictures))

    def keep(self, loaded: Loaded, views: np.ndarray) -> None:
        assert loaded.entry is not None
        facts, content = loaded.entry.facts, loaded.content
        self.cache.store(
            self._key(content, facts["sample_type"]), loaded.entry._replace(array=views)
        )
        if facts["sample_type"]:
            self.cache.store(self._key(content), StoredArray(np.empty(0), facts=facts))

    def thumbnail(self, picture: Picture, content: str, size: int = THUMBNAIL_SIZE) -> bytes:
        """A JPEG of what the encoder saw. It is empty if the file has gone or changed since."""
        if size == THUMBNAIL_SIZE and (entry := self._cached(content)):
            return entry.attachment
        try:
            stored = picture.read()
            if digest(stored) != content:
                raise BadImageError("it has changed")
            return as_jpeg(
                self.rendering.render(stored, size // 2).image,
                size,
                95 if size == FULL_SIZE else 82,
            )
        except Exception:  # as in `load`
            return b""
