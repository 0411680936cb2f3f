"""This module embeds pictures. Each file is read once, in threads that run beside the encoder."""

import copy
import functools
import itertools
import math
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ptn_jax.data.left_out import Remark
from ptn_jax.errors import InputError
from ptn_jax.labeling.embedding.loading import Loaded, Loader
from ptn_jax.labeling.inputs.pictures import Picture, by_file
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
    """This holds the usable pictures of a list, and says what became of the others."""

    pictures: list[Picture]
    rows: np.ndarray  # of each in the table; copies of an image share one
    skipped: list[Remark]
    notes: list[Remark]


def _room_for(count: int, like: np.ndarray) -> np.ndarray:
    """Return an empty array of rows like this one, in a temporary file if it is large."""
    shape = count, *like.shape
    size = math.prod(shape) * like.itemsize
    if size <= _MOST_BYTES_IN_MEMORY:
        return np.empty(shape, like.dtype)
    folder = files.cache_folder()  # the system's temporary folder is often in memory itself
    with tempfile.TemporaryFile(dir=folder) as scratch:
        try:  # Writing to a mapped file on a full disk would kill the process without a word.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(scratch.fileno(), 0, size)
        except OSError as error:
            raise InputError(
                f"{folder or tempfile.gettempdir()} has no room for the {size / 2**30:.1f} GiB of "
                f"this pile's features ({error.strerror}). Free some space, or set PTN_CACHE to a "
                "folder on another disk."
            ) from error
        return np.memmap(scratch, like.dtype, "w+", shape=shape)


def _reorder(rows: np.ndarray, order: list[int]) -> None:
    """Do `rows[:] = rows[order]` a cycle at a time, with no second array. It uses up `order`."""
    for start in range(len(order)):
        first, place = rows[start].copy(), start
        while (source := order[place]) != start:
            rows[place], order[place] = rows[source], place
            place = source
        rows[place], order[place] = first, place


class ViewTable:
    """A view table has a row for each distinct picture that is added, up to `capacity` rows."""

    def __init__(self, loader: Loader, capacity: int) -> None:
        self.loader, self.capacity = loader, capacity
        self.row_of: dict[str, int] = {}  # by content
        self.pictures: list[Picture] = []  # the first of each content
        self.computed = 0  # how many were not in the cache
        self._views = np.empty((0, 0, 0), np.float16)

    @functools.cached_property
    def _embedder(self) -> "Embedder":
        """Return the embedder, which is made only once a picture is missing from the cache."""
        from ptn_jax.encoders.embedding import Embedder

        return Embedder(self.loader.encoder, in_haste=True)

    @property
    def views(self) -> np.ndarray:
        """Return the array of rows × views × width."""
        return self._views[: len(self.row_of)]

    @property
    def _can_copy_views(self) -> bool:
        """Return whether a second copy of the views is affordable."""
        is_on_disk = isinstance(self._views, np.memmap)
        return len(self.row_of) < thresholds.LARGE_PILE and not is_on_disk

    def frozen(self, *, is_last: bool) -> "ViewTable":
        """Return a table of the rows so far, in an order that no file's name or role changes.

        With `is_last`, the views are sorted where they are, and this table is used up.
        """
        table, contents = copy.copy(self), list(self.row_of)
        if self._can_copy_views:
            contents.sort()
            table._views = self.views if is_last else self.views.copy()
        table.arrange(contents)
        return table

    def arrange(self, contents: Sequence[str]) -> None:
        """Put the rows in the order of these contents, moving the views where they are."""
        order = [self.row_of[content] for content in contents]
        self.row_of = {content: row for row, content in enumerate(contents)}
        self.pictures = [self.pictures[row] for row in order]
        if order != list(range(len(order))):
            _reorder(self._views, order)

    def _load_ahead(self, pictures: Sequence[Picture]) -> Iterator[Loaded]:
        """Yield the pictures loaded, with those of one file together."""
        in_files = by_file((picture, picture) for picture in pictures)
        files_at_once = max(_LOADED_AT_ONCE * len(in_files) // max(len(pictures), 1), 1)

        def load_the_rest(batch: list[Loaded]) -> list[Loaded]:
            loaded = []
            for in_file in by_file((item.picture, item) for item in batch):
                is_known = all(item.entry for item in in_file)
                loaded += in_file if is_known else self.loader.load([i.picture for i in in_file])
            return loaded

        # The cache is asked here: threads would spend longer waiting for each other than reading.
        batches = (
            self.loader.recalled(list(itertools.chain.from_iterable(in_files[some])))
            for some in slices(len(in_files), files_at_once)
        )
        return itertools.chain.from_iterable(ahead(load_the_rest, batches))

    def _put(self, content: str, views: np.ndarray) -> None:
        if not len(self._views):
            self._views = _room_for(self.capacity, views)
        self._views[self.row_of[content]] = views

    def _embed(self, waiting: list[Loaded]) -> None:
        pixels = np.array([loaded.pixels for loaded in waiting])
        views = self._embedder.viewed(pixels).views
        for loaded, its_views in zip(waiting, views, strict=True):
            self._put(loaded.content, its_views)
            self.loader.keep(loaded, its_views)
        self.computed += len(waiting)
        waiting.clear()

    def add(
        self,
        pictures: Sequence[Picture],
        title: str = "embedding",
        until: Callable[[int], bool] = lambda done: False,
    ) -> Embedded:
        """Embed pictures, until `until` is true of how many have been dealt with."""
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
