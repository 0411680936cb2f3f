"""This module finds nearest neighbours: exactly, or among many points within nearby cells."""

import contextvars
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ptn_jax.cores import CORES
from ptn_jax.numerics.threads import in_threads, slices


class Effort(NamedTuple):
    """An effort says how thoroughly to search. A cell is one cluster of a k-means of the points."""

    exact_limit: int  # up to this many points, every pair is compared
    cell_size: int  # the mean points in a cell; fixed, so that each point's work hardly grows
    probed_cells: int  # how many of its nearest cells each point searches
    clustering_steps: int


THOROUGH = Effort(exact_limit=20_000, cell_size=256, probed_cells=12, clustering_steps=4)
# This suffices for statistics of the neighbours, which hardly change if a few are missed.
ROUGH = Effort(exact_limit=4096, cell_size=96, probed_cells=6, clustering_steps=2)

_POINTS_PER_CENTRE = 24
_QUERIES_PER_THREAD = 50_000
_QUERIES_IN_CACHE, _CANDIDATES_IN_CACHE = 1024, 512

# A search calls this with the number of points that it has done, and their total.
on_progress: contextvars.ContextVar[Callable[[int, int], None]] = contextvars.ContextVar(
    "on_progress", default=lambda done, total: None
)

Neighbours = tuple[np.ndarray, np.ndarray]  # squared distances, and rows
Pairing = tuple[np.ndarray, np.ndarray]  # rows of queries, and of the points to compare them with


def _nearest(
    queries: np.ndarray, points: np.ndarray, pairings: Iterable[Pairing], k: int
) -> Neighbours:
    """Return each query's k nearest among the points that it is paired with.

    NumPy multiplies and faiss only keeps the heaps, because faiss's own scan is slower.
    """
    import faiss  # imported late, because small graphs don't need it

    faiss.omp_set_num_threads(1)  # this affects only the calling thread
    heaps = faiss.ResultHeap(len(queries), k)
    for rows, candidates in pairings:
        doubled = -2 * points[candidates]
        lengths = np.einsum("nd,nd->n", doubled, doubled) / 4
        for start in range(0, len(rows), _QUERIES_IN_CACHE):
            block = rows[start : start + _QUERIES_IN_CACHE]
            distances = queries[block] @ doubled.T
            distances += lengths
            heaps.add_result_subset(block, distances, candidates)
    heaps.finalize()
    return (heaps.D + np.einsum("nd,nd->n", queries, queries)[:, None]).clip(0), heaps.I


def _in_parts(find: Callable[[slice], Neighbours], count: int, k: int) -> Neighbours:
    """Run `find` on ranges of the queries, one for each core at a time, and report progress."""
    distances, rows = np.empty((count, k), np.float32), np.empty((count, k), np.int32)

    def fill(part: slice) -> None:
        distances[part], rows[part] = find(part)

    parts = slices(count, min(-(-count // CORES), _QUERIES_PER_THREAD))
    for turn in slices(len(parts), CORES):
        in_threads(fill, parts[turn])
        on_progress.get()(parts[turn][-1].stop, count)
    return distances, rows


def _among_all(queries: np.ndarray, points: np.ndarray, k: int) -> Neighbours:
    """Return each query's k nearest points, by comparing it with all of them."""
    blocks = np.array_split(np.arange(len(points)), -(-len(points) // _CANDIDATES_IN_CACHE))

    def find(part: slice) -> Neighbours:
        rows = np.arange(part.stop - part.start)
        return _nearest(queries[part], points, ((rows, block) for block in blocks), k)

    return _in_parts(find, len(queries), k)


def _nearest_centres(points: np.ndarray, centres: np.ndarray, k: int) -> np.ndarray:
    """Return the numbers of each point's k nearest centres."""
    # An empty context keeps this inner search from reporting progress.
    return contextvars.Context().run(_among_all, points, centres, k)[1]


def _places_of(cells: np.ndarray, count: int) -> list[np.ndarray]:
    """Return, for each of `count` cells, the places in `cells` that hold its number."""
    ends = np.bincount(cells, minlength=count).cumsum()
    return np.split(np.argsort(cells, kind="stable"), ends[:-1])


def _centres(points: np.ndarray, effort: Effort) -> np.ndarray:
    """Return the centres of the cells, from a few steps of k-means on a sample."""
    count = -(-len(points) // effort.cell_size)
    sample = points[np.random.default_rng(0).permutation(len(points))[: count * _POINTS_PER_CENTRE]]
    centres = sample[:count]
    for _ in range(effort.clustering_steps):
        members = _places_of(_nearest_centres(sample, centres, 1)[:, 0], len(centres))
        centres = np.stack([sample[rows].mean(0) for rows in members if len(rows)])
    return centres


def in_nearby_cells(
    queries: np.ndarray, points: np.ndarray, k: int, effort: Effort = THOROUGH
) -> Neighbours:
    """Return each query's k nearest points within the cells nearest to it (an inverted file).

    A neighbour's row is −1 where those cells hold fewer than k points.
    """
    centres = _centres(points, effort)
    probes = min(effort.probed_cells, len(centres))
    probed = _nearest_centres(queries, centres, probes)
    cells = probed if queries is points else _nearest_centres(points, centres, 1)
    members = _places_of(cells[:, 0], len(centres))

    def find(part: slice) -> Neighbours:
        visitors = (places // probes for places in _places_of(probed[part].ravel(), len(centres)))
        pairings = (pair for pair in zip(visitors, members, strict=True) if min(map(len, pair)))
        return _nearest(queries[part], points, pairings, k)

    return _in_parts(find, len(queries), k)


def search(points: np.ndarray, k: int, effort: Effort = THOROUGH) -> Neighbours:
    """Return the squared distances and rows of each point's k nearest others; −1 is no row."""
    points = np.asarray(points, np.float32)
    if len(points) <= effort.exact_limit:
        distances, rows = _among_all(points, points, k + 1)
    else:
        distances, rows = in_nearby_cells(points, points, k + 1, effort)
    # Among duplicates, a point need not be its own first neighbour.
    is_other = rows != np.arange(len(points))[:, None]
    is_other[is_other.all(1), -1] = False
    return distances[is_other].reshape(len(points), k), rows[is_other].reshape(len(points), k)
