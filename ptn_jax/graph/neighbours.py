"""Nearest neighbours of many points: exact at first, and beyond a size within nearby cells."""

import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

EXACT_LIMIT = 20_000

_CELL_SIZE = 256  # on average. It is fixed, so the work for a point hardly grows with their number
_PROBED_CELLS = 12
_POINTS_PER_CENTRE, _CLUSTERING_STEPS = 24, 4
_QUERIES_PER_THREAD = 65_536
_QUERIES_IN_CACHE, _CANDIDATES_IN_CACHE = 1024, 512

# Called with the points searched so far and their total.
on_progress: contextvars.ContextVar[Callable[[int, int], None]] = contextvars.ContextVar(
    "on_progress", default=lambda done, total: None
)

Found = tuple[np.ndarray, np.ndarray]  # squared distances, and rows
Pairing = tuple[np.ndarray, np.ndarray]  # rows of queries, and of the points to compare them with


def _nearest(queries: np.ndarray, points: np.ndarray, pairings: Iterable[Pairing], k: int) -> Found:
    """By a matrix product for each pairing. faiss's heap is fast, and its scan is not."""
    import faiss  # small graphs don't need it

    faiss.omp_set_num_threads(1)  # for this thread
    heaps = faiss.ResultHeap(len(queries), k)
    for rows, candidates in pairings:
        doubled = -2 * points[candidates]
        lengths = np.einsum("nd,nd->n", doubled, doubled) / 4
        for start in range(0, len(rows), _QUERIES_IN_CACHE):
            some = rows[start : start + _QUERIES_IN_CACHE]
            distances = queries[some] @ doubled.T
            distances += lengths
            heaps.add_result_subset(some, distances, candidates)
    heaps.finalize()
    return heaps.D + np.einsum("nd,nd->n", queries, queries)[:, None], heaps.I.astype(np.int32)


def _in_threads(find: Callable[[slice], Found], count: int) -> Iterator[Found]:
    """Over ranges of the queries, in order."""
    threads = os.cpu_count() or 1
    size = min(-(-count // threads), _QUERIES_PER_THREAD)
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        yield from pool.map(find, (slice(start, start + size) for start in range(0, count, size)))


def _among_all(queries: np.ndarray, points: np.ndarray, k: int) -> Iterator[Found]:
    blocks = np.array_split(np.arange(len(points)), -(-len(points) // _CANDIDATES_IN_CACHE))

    def find(part: slice) -> Found:
        rows = np.arange(len(queries[part]))
        return _nearest(queries[part], points, ((rows, block) for block in blocks), k)

    return _in_threads(find, len(queries))


def _nearest_centres(points: np.ndarray, centres: np.ndarray, k: int) -> np.ndarray:
    return np.concatenate([rows for _, rows in _among_all(points, centres, k)])


def _places_of(cells: np.ndarray, count: int) -> list[np.ndarray]:
    """Where each cell's number stands in an array of them."""
    ends = np.bincount(cells, minlength=count).cumsum()
    return np.split(np.argsort(cells, kind="stable"), ends[:-1])


def _centres(points: np.ndarray) -> np.ndarray:
    """A few steps of k-means, on a sample."""
    count = -(-len(points) // _CELL_SIZE)
    sample = points[np.random.default_rng(0).permutation(len(points))[: count * _POINTS_PER_CENTRE]]
    centres = sample[:count]
    for _ in range(_CLUSTERING_STEPS):
        members = _places_of(_nearest_centres(sample, centres, 1)[:, 0], len(centres))
        centres = np.stack([sample[rows].mean(0) for rows in members if len(rows)])
    return centres


def _in_nearby_cells(points: np.ndarray, k: int) -> Iterator[Found]:
    """An inverted file, searched cell by cell."""
    centres = _centres(points)
    probes = min(_PROBED_CELLS, len(centres))
    probed = _nearest_centres(points, centres, probes)
    members = _places_of(probed[:, 0], len(centres))

    def find(part: slice) -> Found:
        visitors = (places // probes for places in _places_of(probed[part].ravel(), len(centres)))
        pairings = (pair for pair in zip(visitors, members, strict=True) if min(map(len, pair)))
        return _nearest(points[part], points, pairings, k)

    return _in_threads(find, len(points))


def search(points: np.ndarray, k: int, exact: bool) -> Found:
    """The squared distances and the rows of each point's k nearest others; −1 where none is."""
    count, done = len(points), 0
    points = np.asarray(points, np.float32)
    distances, rows = np.empty((count, k), np.float32), np.empty((count, k), np.int32)
    parts = _among_all(points, points, k + 1) if exact else _in_nearby_cells(points, k + 1)
    for part_distances, part_rows in parts:
        own = np.arange(done, done := done + len(part_rows))
        # Among duplicates, a point need not be its own first neighbour.
        itself = part_rows == own[:, None]
        itself[~itself.any(1), -1] = True
        distances[own] = part_distances[~itself].reshape(len(own), k).clip(0)
        rows[own] = part_rows[~itself].reshape(len(own), k)
        on_progress.get()(done, count)
    return distances, rows
