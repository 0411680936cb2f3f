"""This module turns a collection's images into batches of square pixels, for experiments."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from PIL import Image

from ptn_jax.data.collection import Collection
from ptn_jax.data.images.raster import BadImageError
from ptn_jax.data.images.rendering import ZoomedCrop, central_square
from ptn_jax.errors import InputError
from ptn_jax.system.messages import warn

Framing = Callable[[Image.Image, int], np.ndarray]

_MOST_REMEMBERED_BYTES = 2**31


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


def remembering(images: Collection, size: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function like `load` that decodes each image only once, if all fit in memory."""
    if len(images) * size * size * 3 > _MOST_REMEMBERED_BYTES:
        return lambda rows: load(images, rows, size)
    kept, is_kept = np.empty((len(images), size, size, 3), np.uint8), np.zeros(len(images), bool)

    def remembered(rows: np.ndarray) -> np.ndarray:
        new = rows[~is_kept[rows]]
        kept[new] = load(images, new, size)
        is_kept[new] = True
        return kept[rows]

    return remembered
