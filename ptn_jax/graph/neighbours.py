"""Nearest neighbours of many points, by faiss: exact at first, approximate beyond a size."""

import contextvars
from collections.abc import Callable
from typing import Any

import numpy as np

EXACT_LIMIT = 20_000

_BLOCK = 4096
_PROBED_CELLS = 16

# Called with the points searched so far and their total.
on_progress: contextvars.ContextVar[Callable[[int, int], None]] = contextvars.ContextVar(
    "on_progress", default=lambda done, total: None
)


def search(points: np.ndarray, k: int, exact: bool) -> tuple[np.ndarray, np.ndarray]:
    """The squared distances and the rows of each point's k nearest others; −1 where none is."""
    import faiss  # small graphs don't need it

    count, width = points.shape
    # An inverted file of 2√m cells. Half precision doubles the speed of scanning them.
    index: Any = faiss.index_factory(width, "Flat" if exact else f"IVF{int(2 * count**0.5)},SQfp16")
    if not exact:
        index.cp.min_points_per_centroid, index.cp.max_points_per_centroid = 1, 32
        index.nprobe = _PROBED_CELLS
        index.train(points)
    index.add(points)
    blocks = []
    for start in range(0, count, _BLOCK):
        blocks.append(index.search(points[start : start + _BLOCK], k + 1))
        on_progress.get()(min(start + _BLOCK, count), count)
    distances, rows = map(np.concatenate, zip(*blocks, strict=True))
    # Among duplicates, a point need not be its own first neighbour.
    itself = rows == np.arange(count)[:, None]
    itself[~itself.any(1), -1] = True
    return distances[~itself].reshape(count, k).clip(0), rows[~itself].reshape(count, k)
