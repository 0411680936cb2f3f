"""Embedding people's pictures: each file is read once, in threads that run beside the encoder."""

import copy
import dataclasses
import io
import itertools
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from ptn_jax.data.images.perturbation import Perturbation
from ptn_jax.data.images.raster import BadImageError
from ptn_jax.data.images.rendering import Rendering, central_square, whole_frame
from ptn_jax.encoders.embedding import Embedder
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import brief
from ptn_jax.labeling.feature_cache import Entry, FeatureCache
from ptn_jax.labeling.pictures import Picture, Remark
from ptn_jax.labeling.ready_views import ReadyViews
from ptn_jax.system import files
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import progress
from ptn_jax.system.prefetch import ahead

THUMBNAIL_SIZE = 160

_MOST_BYTES_IN_MEMORY = 2**30  # more views than this wait in a temporary file
_MOST_ROWS_TO_SORT = 50_000


class Embedded(NamedTuple):
    """The usable pictures of a list, and what became of the others."""

    pictures: list[Picture]
    rows: np.ndarray  # of each in the table; copies of an image share one
    skipped: list[Remark]
    notes: list[Remark]


class _Loaded(NamedTuple):
    picture: Picture
    content: str = ""
    entry: Entry | None = None  # without its views, if there are pixels to embed
    pixels: np.ndarray | None = None
    problem: str | None = None


def as_jpeg(image: Image.Image, size: int) -> bytes:
    small = image.copy()
    small.thumbnail((size, size))
    small.info.clear()
    small.save(jpeg := io.BytesIO(), "JPEG", quality=82)
    return jpeg.getvalue()


def _reason(error: Exception) -> str:
    if isinstance(error, FileNotFoundError):
        return "it is gone, or is a link to nothing"
    return getattr(error, "strerror", None) or brief(error).removesuffix(".")


def _room_for(count: int, like: np.ndarray) -> np.ndarray:
    shape = count, *like.shape
    if math.prod(shape) * like.itemsize <= _MOST_BYTES_IN_MEMORY:
        return np.empty(shape, like.dtype)
    folder = files.cache_folder()  # the system's temporary folder is often in memory itself
    with tempfile.TemporaryFile(dir=folder) as scratch:
        return np.memmap(scratch, like.dtype, "w+", shape=shape)


@dataclasses.dataclass(eq=False)
class ViewTable:
    """The views of each distinct image among those added, up to `capacity` of them."""

    encoder: Encoder
    rendering: Rendering
    cache: FeatureCache
    capacity: int
    perturbation: Perturbation | None = None
    ready: ReadyViews | None = None

    def __post_init__(self) -> None:
        self.row_of: dict[str, int] = {}  # by content
        self.pictures: list[Picture] = []  # the first of each content
        self.computed = 0  # how many were not in the cache
        self._views = np.empty((0, 0, 0), np.float16)
        self._embedder = Embedder(self.encoder, in_haste=not self.rendering.as_version_1)
        how = self.rendering.bands, self.rendering.as_version_1, self.perturbation
        self._recipe = digest(self.encoder.fingerprint, how)

    @property
    def views(self) -> np.ndarray:
        """Rows × views × width."""
        return self._views[: len(self.row_of)]

    def with_encoder(self, encoder: Encoder) -> "ViewTable":
        """An empty table that is otherwise like this one."""
        return dataclasses.replace(self, encoder=encoder)

    @property
    def is_sortable(self) -> bool:
        """Whether a second copy of the views is affordable."""
        return len(self.row_of) <= _MOST_ROWS_TO_SORT and not isinstance(self._views, np.memmap)

    def frozen(self) -> "ViewTable":
        """The rows so far. Sorted by content, they don't change when a file becomes an example."""
        table, contents = copy.copy(self), list(self.row_of)
        if self.is_sortable:
            contents.sort()
            table._views = self._views[[self.row_of[content] for content in contents]]
        table.row_of = {content: row for row, content in enumerate(contents)}
        table.pictures = [self.pictures[self.row_of[content]] for content in contents]
        return table

    def known_content(self, picture: Picture) -> str | None:
        """Its hash, if an earlier run has read it."""
        try:
            return self.cache.content_of(picture.location, picture.stamp())
        except (OSError, ValueError):  # the second for a name that no file can have
            return None

    def has_cached(self, picture: Picture) -> bool:
        content = self.known_content(picture)
        return bool(content and self._cached(content))

    @property
    def _perturbed_size(self) -> int:
        """A crop needs fewer pixels than the frame. Three quarters of the side halve its cost."""
        patch = self.encoder.architecture.get("patch", 1)
        return max(round(0.75 * self.encoder.image_size / patch), 1) * patch

    def _range_used(self, sample_type: str | None) -> list[Any] | None:
        """All that a deep image's views depend on beyond the recipe, as JSON holds it."""
        if sample_type is None:
            return None
        return [*(self.rendering.range_of(sample_type) or ()), self.rendering.pixel_range is None]

    def _cached(self, content: str) -> Entry | None:
        entry = self.cache.find(self._recipe + content)
        is_valid = entry and entry.facts["range"] == self._range_used(entry.facts["sample_type"])
        return entry if is_valid else None

    def _known(self, content: str) -> Entry | None:
        views = self.ready.of(content) if self.ready and not self.perturbation else None
        return self._cached(content) if views is None else Entry(views, b"", {"notes": ()})

    def _decoded(self, picture: Picture, stored: bytes, content: str) -> _Loaded:
        size = self.encoder.image_size
        image, notes, sample_type = self.rendering.render(stored, size)
        framing = central_square if self.rendering.as_version_1 else whole_frame
        pixels = framing(image, size)
        if np.ptp(pixels, axis=(0, 1)).max() <= 1:
            notes += ("it is blank",)
        facts: dict[str, Any] = {
            "notes": notes,
            "sample_type": sample_type,
            "range": self._range_used(sample_type),
        }
        if self.perturbation:
            pixels, thumbnail = self.perturbation.apply(pixels, content, self._perturbed_size), b""
        else:
            thumbnail = as_jpeg(image, THUMBNAIL_SIZE)
        return _Loaded(picture, content, Entry(np.empty(0), thumbnail, facts), pixels)

    def _load(self, picture: Picture) -> _Loaded:
        try:
            stamp = picture.stamp()  # before the reading, so that a change in between shows later
            stored = picture.read()
            content = digest(stored)
            self.cache.note_file(picture.location, stamp, content)
            if entry := self._known(content):
                return _Loaded(picture, content, entry)
            return self._decoded(picture, stored, content)
        except Exception as error:  # an archive's damaged member can raise nearly anything
            return _Loaded(picture, problem=_reason(error))

    def _recalled(self, picture: Picture) -> _Loaded:
        """With no entry, unless an earlier run has embedded the file as it is now."""
        content = self.known_content(picture)
        return _Loaded(picture, content, self._known(content)) if content else _Loaded(picture)

    def _load_ahead(self, pictures: Sequence[Picture]) -> Iterator[_Loaded]:
        def load_the_rest(batch: list[_Loaded]) -> list[_Loaded]:
            return [own if own.entry else self._load(own.picture) for own in batch]

        # The cache is asked here: threads would spend longer waiting for each other than reading.
        size = self._embedder.batch
        batches = (
            [self._recalled(picture) for picture in pictures[start : start + size]]
            for start in range(0, len(pictures), size)
        )
        return itertools.chain.from_iterable(ahead(load_the_rest, batches))

    def _put(self, content: str, views: np.ndarray) -> None:
        if not len(self._views):
            self._views = _room_for(self.capacity, views)
        self._views[self.row_of[content]] = views

    def _embed(self, waiting: list[_Loaded]) -> None:
        pixels = np.array([loaded.pixels for loaded in waiting])
        if self.rendering.as_version_1:
            views: Any = self._embedder(pixels)[:, None]
        else:
            views = self._embedder.viewed(pixels).views
        for loaded, own in zip(waiting, views, strict=True):
            assert loaded.entry is not None
            self._put(loaded.content, own)
            self.cache.store(self._recipe + loaded.content, loaded.entry._replace(views=own))
        self.computed += len(waiting)
        waiting.clear()

    def add(
        self,
        pictures: Sequence[Picture],
        title: str = "embedding",
        until: Callable[[int], bool] = lambda done: False,
    ) -> Embedded:
        """All the pictures, or the first ones: `until` is told how many have been dealt with."""
        usable, rows, skipped, notes = [], [], [], []
        waiting: list[_Loaded] = []
        with progress(title, len(pictures), "image") as bar:
            for done, loaded in enumerate(self._load_ahead(pictures)):
                if done and until(done):
                    break
                bar.update()
                picture, content = loaded.picture, loaded.content
                if loaded.entry is None:
                    skipped.append(Remark(picture.name, str(loaded.problem)))
                    continue
                if content not in self.row_of:
                    self.row_of[content] = len(self.pictures)
                    self.pictures.append(picture)
                    if loaded.pixels is None:
                        self._put(content, loaded.entry.views)
                    else:
                        waiting.append(loaded)
                usable.append(picture)
                rows.append(self.row_of[content])
                notes += [Remark(picture.name, note) for note in loaded.entry.facts["notes"]]
                if len(waiting) == self._embedder.batch:
                    self._embed(waiting)
            if waiting:
                self._embed(waiting)
        self.cache.flush()
        return Embedded(usable, np.array(rows, int), skipped, notes)

    def thumbnail(self, picture: Picture, content: str, size: int = THUMBNAIL_SIZE) -> bytes:
        """A JPEG of what the encoder saw. It is empty if the file has gone or changed since."""
        if size == THUMBNAIL_SIZE and (entry := self._cached(content)):
            return entry.thumbnail
        try:
            stored = picture.read()
            if digest(stored) != content:
                raise BadImageError("it has changed")
            return as_jpeg(self.rendering.render(stored, size // 2).image, size)
        except Exception:  # as in `_load`
            return b""
