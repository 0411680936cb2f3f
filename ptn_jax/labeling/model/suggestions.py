"""Which points are most worth labelling next."""

import heapq
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptn_jax.data.arrays import as_labels, checked_views, is_minus_one, is_missing
from ptn_jax.errors import InputError
from ptn_jax.labeling.model import limits
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.numerics.arrays import by_points, by_rows, in_blocks
from ptn_jax.numerics.points import normalise

_MOST_CANDIDATES = 3000
_OWN_DOUBT_POWER = 0.25  # of two points that stand for the same others, the more doubtful wins
_LEAST_DOUBT = 0.01
_BLOCK = 128  # rows, which stay in the cache


def _doubt(solution: Solution) -> np.ndarray:
    """From 0 to 1: near a boundary, or likely of a class that has not been found."""
    second, best = by_points(lambda own: np.partition(own, -2, 0)[-2:], solution.probabilities.T)
    return np.maximum(1 - (best - second), solution.none_of_these) + _LEAST_DOUBT


def _cover(near: np.ndarray, covered: np.ndarray, doubt: np.ndarray, count: int) -> list[int]:
    """Greedy facility location. A gain can only fall, so most need not be worked out again."""
    own = doubt**_OWN_DOUBT_POWER
    gains = own * in_blocks(lambda rows: (rows - covered).clip(0) @ doubt, near, _BLOCK)
    queue = [(-gain, place) for place, gain in enumerate(gains.tolist())]
    heapq.heapify(queue)
    picks: list[int] = []
    while len(picks) < count:
        _, place = heapq.heappop(queue)
        gain = float((near[place] - covered).clip(0) @ doubt * own[place])
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, place))
        else:
            picks.append(place)
            covered = np.maximum(covered, near[place])
    return picks


def worth_labelling(
    solver: Solver, solution: Solution | None, is_seen: np.ndarray, is_open: np.ndarray, count: int
) -> np.ndarray:
    """Open rows that each stand for many doubtful points that no seen row stands for, best first.

    With no solution every point is as doubtful, and the picks cover the pile.
    """
    geometry = solver.geometries[solution.best_geometry if solution else 0]
    doubt = _doubt(solution) if solution else np.ones(len(is_seen), np.float32)
    rows = np.flatnonzero(is_open)
    # Of a large pile, a sample in which the doubtful points are the likelier.
    luck = np.random.default_rng(0).exponential(size=len(is_seen))[rows]
    rows = np.sort(rows[np.argsort(luck / doubt[rows])[: max(_MOST_CANDIDATES, count)]])
    count = min(count, len(rows))
    if not count:
        return rows[:0]
    if len(rows) > _MOST_CANDIDATES:  # all are wanted, so there is nothing to choose
        return rows[np.argsort(-doubt[rows], kind="stable")]

    def positions(rows: np.ndarray) -> np.ndarray:
        return normalise(np.add(geometry.points[rows], geometry.smoothed[rows]))

    points, seen = positions(rows), np.flatnonzero(is_seen)
    gaps = np.full(len(rows), 2, np.float32)
    for start in range(0, len(seen), _BLOCK):
        gaps = np.minimum(gaps, 1 - (points @ positions(seen[start : start + _BLOCK]).T).max(1))
    # As far as the nearest label will usually be, once as many as are wanted have been added.
    to_some = 1 - (points @ points[:: max(len(rows) // count, 2)].T).max(1)
    reach = max(float(np.minimum(gaps, to_some.clip(0)).mean()), 1e-3)

    def nearness(some: slice) -> np.ndarray:
        return np.exp(((points[some] @ points.T - 1) / reach).clip(-50, 0))

    near = by_rows(nearness, len(points), _BLOCK)
    covered = np.exp(-(gaps / reach).clip(0, 50))
    return rows[_cover(near, covered, doubt[rows].astype(np.float32), count)]


def suggest(features: ArrayLike, labels: ArrayLike, count: int) -> np.ndarray:
    """The rows that are most worth labelling next. The same input gives the same rows.

    With few labels they cover the pile. With more, they turn to the boundaries between classes,
    and to groups that fit no class yet.

    Args:
        features: n × d; or n × views × d, as `ptn embed` writes under `views`.
        labels: n integers or strings. −1, or a missing value, is unlabeled. All may be.
        count: how many rows are wanted.

    Returns:
        The numbers of `count` different unlabeled rows, best first; or of all, if there are fewer.

    Raises:
        InputError: if the input can't be used. The message says why.
    """
    if not isinstance(count, numbers.Integral) or count < 0:
        raise InputError(f"count must be a whole number, 0 or more, not {count!r}.")
    limits.check_size(limits.count_rows(features), 2)
    views, given = checked_views("features", features), as_labels(labels)
    if given.shape != (len(views),):
        raise InputError(
            f"labels must have one label for each of the {len(views)} rows, not the shape "
            f"{given.shape}. Give -1 for a row that has none."
        )
    is_open = is_missing(given) | is_minus_one(given)
    if not count or is_open.sum() < 2:
        return np.flatnonzero(is_open)[:count]
    numbered: Any = np.full(len(views), -1)
    _, numbered[~is_open] = np.unique(given[~is_open].astype(str), return_inverse=True)
    solver = Solver([views])
    solution = solver.solve(numbered) if numbered.max() >= 1 else None
    return worth_labelling(solver, solution, ~is_open, is_open, int(count))
