"""This module loads pictures: their views if those are known, and otherwise their pixels."""

import dataclasses
import functools
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ptn_jax.data.images import crops
from ptn_jax.data.images.perturbation import Perturbation
from ptn_jax.data.images.raster import BadImageError
from ptn_jax.data.images.rendering import Rendered, Rendering, whole_frame
from ptn_jax.encoders import pretrained
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.embedding.precomputed import ReadyViews
from ptn_jax.labeling.inputs.pictures import Picture, reason_for
from ptn_jax.system.array_store import ENCODERS_REVISION, StoredArray
from ptn_jax.system.digests import digest

THUMBNAIL_SIZE = 160
FULL_SIZE = 65_500  # No JPEG can be larger.


class Loaded(NamedTuple):
    """This is a picture with its cache entry, and with its pixels if it is yet to be embedded."""

    picture: Picture
    content: str = ""
    entry: StoredArray | None = None  # It lacks its views if there are pixels to embed.
    pixels: np.ndarray | None = None
    problem: str | None = None


def as_jpeg(image: Image.Image, size: int, quality: int = 82) -> bytes:
    """Return a JPEG of an image, reduced to fit a square of this size, with no metadata."""
    small = image.copy()
    small.thumbnail((size, size))
    small.info.clear()
    small.save(jpeg := io.BytesIO(), "JPEG", quality=quality)
    return jpeg.getvalue()


@dataclasses.dataclass(frozen=True, eq=False)
class Loader:
    """A loader prepares pictures for one encoder, and keeps their views in the cache."""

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
        """Return a picture's hash, if an earlier run has read its file as it is now."""
        try:
            file_hash = self.cache.content_of(picture.location, picture.stamp())
        except (OSError, ValueError):  # the second for a name that no file can have
            return None
        return file_hash and picture.content_of(file_hash)

    @property
    def _perturbed_size(self) -> int:
        """Return an augmentation's side. Three quarters of the usual one halve its cost."""
        if pretrained.native_size(self.encoder.architecture):
            return self.encoder.image_size
        patch = self.encoder.architecture.get("patch", 1)
        return max(round(0.75 * self.encoder.image_size / patch), 1) * patch

    def _key(self, content: str, sample_type: str | None = None) -> str:
        """Return the cache key of an image's views. Over 8 bits, it depends on the pixel range."""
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

    def _decoded(self, picture: Picture, rendered: Rendered, content: str) -> Loaded:
        whole, notes, sample_type = rendered
        image = crops.cropped(whole, picture.box)
        pixels = whole_frame(image, self.encoder.image_size)
        if np.ptp(pixels, axis=(0, 1)).max() <= 1:
            notes += ("it is blank",)
        facts: dict[str, Any] = {"notes": notes, "sample_type": sample_type}
        if self.perturbation:
            pixels, thumbnail = self.perturbation.apply(pixels, content, self._perturbed_size), b""
        else:
            thumbnail = as_jpeg(image, THUMBNAIL_SIZE)
        return Loaded(picture, content, StoredArray(np.empty(0), thumbnail, facts), pixels)

    def load(self, in_file: Sequence[Picture]) -> list[Loaded]:
        """Return the views or the pixels of the pictures in one file, which is decoded once."""
        try:
            stamp = in_file[0].stamp()  # It comes first, so that a change meanwhile shows later.
            stored = in_file[0].read()
            self.cache.note_file(in_file[0].location, stamp, file_hash := digest(stored))
            size = crops.size_to_decode(self.encoder.image_size, (p.box for p in in_file))
            rendered = functools.cache(lambda: self.rendering.render(stored, size))
            contents = [picture.content_of(file_hash) for picture in in_file]
            return [
                Loaded(picture, content, entry)
                if (entry := self._known(content))
                else self._decoded(picture, rendered(), content)
                for picture, content in zip(in_file, contents, strict=True)
            ]
        except Exception as error:  # An archive's damaged member can raise nearly anything.
            return [Loaded(picture, problem=reason_for(error)) for picture in in_file]

    def _recalled(self, picture: Picture) -> Loaded:
        content = self.known_content(picture)
        return Loaded(picture, content, self._known(content)) if content else Loaded(picture)

    def recalled(self, pictures: Sequence[Picture]) -> list[Loaded]:
        """Return each picture with its cache entry if it has one, without reading any file."""
        with self.cache.reading_many():
            return list(map(self._recalled, pictures))

    def keep(self, loaded: Loaded, views: np.ndarray) -> None:
        """Store a picture's new views in the cache."""
        assert loaded.entry is not None
        facts, content = loaded.entry.facts, loaded.content
        self.cache.store(
            self._key(content, facts["sample_type"]), loaded.entry._replace(array=views)
        )
        if facts["sample_type"]:
            self.cache.store(self._key(content), StoredArray(np.empty(0), facts=facts))

    def thumbnail(self, picture: Picture, content: str, size: int = THUMBNAIL_SIZE) -> bytes:
        """Return a JPEG of what the encoder saw, or b"" if the file has gone or changed since.

        At `FULL_SIZE`, a box is shown outlined in its whole image.
        """
        is_whole = size == FULL_SIZE
        if size == THUMBNAIL_SIZE and (entry := self._cached(content)):
            return entry.attachment
        try:
            stored = picture.read()
            if picture.content_of(digest(stored)) != content:
                raise BadImageError("it has changed")
            least_size = crops.size_to_decode(size // 2, [None if is_whole else picture.box])
            image = self.rendering.render(stored, least_size).image
            if picture.box:
                image = (crops.outlined if is_whole else crops.cropped)(image, picture.box)
            return as_jpeg(image, size, 95 if is_whole else 82)
        except Exception:  # as in `load`
            return b""
