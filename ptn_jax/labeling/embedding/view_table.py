"""Embedding people's pictures: each file is read once, in threads that run beside the encoder."""

import copy
import functools
import itertools
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ptn_jax.labeling.embedding.loading import Loaded, Loader
from ptn_jax.labeling.inputs.pictures import Picture, Remark
from ptn_jax.methods.adaptive import thresholds
from ptn_jax.numerics.threads import slices
from ptn_jax.system import files
from ptn_jax.system.messages import progress
from ptn_jax.system.prefetch import ahead

if TYPE_CHECKING:
    from ptn_jax.encoders.embedding import Embedder

_LOADED_AT_ONCE = 32  # by one thread
_MOST_BYTES_IN_MEMORY = 2**30  # more views than this wait in a temporary file


class Embedded(NamedTuple):
    """The usable pictures of a list, and what became of the others."""

    pictures: list[Picture]
    rows: np.ndarray  # of each in the table; copies of an image share one
    skipped: list[Remark]
    notes: list[Remark]


def _room_for(count: int, like: np.ndarray) -> np.ndarray:
    shape = count, *like.shape
    if math.prod(shape) * like.itemsize <= _MOST_BYTES_IN_MEMORY:
        return np.empty(shape, like.dtype)
    folder = files.cache_folder()  # the system's temporary folder is often in memory itself
    with tempfile.TemporaryFile(dir=folder) as scratch:
        return np.memmap(scratch, like.dtype, "w+", shape=shape)


def _reorder(rows: np.ndarray, order: list[int]) -> None:
    """`rows[:] = rows[order]`, a cycle at a time, with no second array. It uses up `order`."""
    for start in range(len(order)):
        first, place = rows[start].copy(), start
        while (source := order[place]) != start:
            rows[place], order[place] = rows[source], place
            place = source
        rows[place], order[place] = first, place


class ViewTable:
    """The views of each distinct image among those added, up to `capacity` of them."""

    def __init__(self, loader: Loader, capacity: int) -> None:
        self.loader, self.capacity = loader, capacity
        self.row_of: dict[str, int] = {}  # by content
        self.pictures: list[Picture] = []  # the first of each content
        self.computed = 0  # how many were not in the cache
        self._views = np.empty((0, 0, 0), np.float16)

    @functools.cached_property
    def _embedder(self) -> "Embedder":
        """Only an image that is not in the cache needs it, or JAX."""
        from ptn_jax.encoders.embedding import Embedder

        return Embedder(self.loader.encoder, in_haste=True)

    @property
    def views(self) -> np.ndarray:
        """Rows × views × width."""
        return self._views[: len(self.row_of)]

    @property
    def _can_copy_views(self) -> bool:
        """Whether a second copy of the views is affordable, and their geometry can be kept."""
        is_on_disk = isinstance(self._views, np.memmap)
        return len(self.row_of) < thresholds.LARGE_PILE and not is_on_disk

    def frozen(self, is_last: bool) -> "ViewTable":
        """The rows so far. Sorted by content, they don't change when a file becomes an example.

        The last time, the views are sorted where they are, and this table is used up.
        """
        table, contents = copy.copy(self), list(self.row_of)
        if self._can_copy_views:
            contents.sort()
            table._views = self.views if is_last else self.views.copy()
            _reorder(table._views, [self.row_of[content] for content in contents])
        table.row_of = {content: row for row, content in enumerate(contents)}
        table.pictures = [self.pictures[self.row_of[content]] for content in contents]
        return table

    def _load_ahead(self, pictures: Sequence[Picture]) -> Iterator[Loaded]:
        def load_the_rest(batch: list[Loaded]) -> list[Loaded]:
            return [own if own.entry else self.loader.load(own.picture) for own in batch]

        # The cache is asked here: threads would spend longer waiting for each other than reading.
        batches = (
            self.loader.recalled(pictures[some]) for some in slices(len(pictures), _LOADED_AT_ONCE)
        )
        return itertools.chain.from_iterable(ahead(load_the_rest, batches))

    def _put(self, content: str, views: np.ndarray) -> None:
        if not len(self._views):
            self._views = _room_for(self.capacity, views)
        self._views[self.row_of[content]] = views

    def _embed(self, waiting: list[Loaded]) -> None:
        pixels = np.array([loaded.pixels for loaded in waiting])
        views = self._embedder.viewed(pixels).views
        for loaded, own in zip(waiting, views, strict=True):
            self._put(loaded.content, own)
            self.loader.keep(loaded, own)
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
        waiting: list[Loaded] = []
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
                        self._put(content, loaded.entry.array)
                    else:
                        waiting.append(loaded)
                usable.append(picture)
                rows.append(self.row_of[content])
                notes += [Remark(picture.name, note) for note in loaded.entry.facts["notes"]]
                if waiting and len(waiting) == self._embedder.batch:
                    self._embed(waiting)
            if waiting:
                self._embed(waiting)
        self.loader.cache.flush()
        return Embedded(usable, np.array(rows, int), skipped, notes)
