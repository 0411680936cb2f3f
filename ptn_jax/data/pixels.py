"""This module turns a collection's images into batches of square pixels, for experiments."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import psutil
from PIL import Image

from ptn_jax.cores import CORES
from ptn_jax.data.collection import Collection
from ptn_jax.data.images.raster import BadImageError
from ptn_jax.data.images.rendering import ZoomedCrop, central_square
from ptn_jax.errors import InputError
from ptn_jax.system.messages import warn

Framing = Callable[[Image.Image, int], np.ndarray]


@contextlib.contextmanager
def blaming(images: Collection, row: int) -> Iterator[None]:
    """Turn a bad image into an error that names it. Skipping it would change the scores."""
    try:
        yield
    except BadImageError as error:
        raise InputError(
            f"{images.names[row]} in {images.source} can't be used: {error}. Replace or remove it."
        ) from error


def load(
    images: Collection,
    rows: np.ndarray | Sequence[int],
    size: int,
    framing: Framing = central_square,
) -> np.ndarray:
    """Return these rows' images as n × size × size × 3 uint8, each made square by `framing`."""
    batch = np.empty((len(rows), size, size, 3), np.uint8)
    # Decoding a JPEG at a smaller scale is faster, but gives other pixels than torchvision's.
    least_size = None if isinstance(framing, ZoomedCrop) else size
    for place, row in enumerate(rows):
        with blaming(images, row):
            rendered = images.rendering.render(images.content(row), least_size)
        batch[place] = framing(rendered.image, size)
        for note in set(rendered.notes) - images.noted:
            images.noted.add(note)
            warn(f"{images.names[row]} in {images.source}, and perhaps others: {note}.")
    return batch


def _room(share: float) -> float:
    """Return the bytes in this share of the memory that goes with the process's cores.

    Slurm gives each of a machine's tasks its own cores, and every task keeps every image.
    """
    return share * psutil.virtual_memory().total * CORES / (os.cpu_count() or CORES)


def remembering(
    images: Collection, size: int, memory_share: float, framing: Framing = central_square
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function like `load`, which keeps the first images, as many as there is room for.

    Every epoch reads each image once, so no other choice of images would save more decoding.
    """
    capacity = min(len(images), int(_room(memory_share) // (size * size * 3)))
    kept, is_kept = np.empty((capacity, size, size, 3), np.uint8), np.zeros(len(images), bool)

    def remembered(rows: np.ndarray) -> np.ndarray:
        batch, is_known = np.empty((len(rows), size, size, 3), np.uint8), is_kept[rows]
        batch[is_known] = kept[rows[is_known]]
        batch[~is_known] = load(images, rows[~is_known], size, framing)
        is_added = ~is_known & (rows < capacity)
        kept[rows[is_added]] = batch[is_added]
        is_kept[rows[is_added]] = True
        return batch

    return remembered
