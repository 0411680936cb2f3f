"""This module chooses the points that are most worth labelling next."""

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
    """Return each point's doubt, from about 0 to 1: high near a boundary, or if no class fits."""
    second, best = by_points(
        lambda block: np.partition(block, -2, 0)[-2:], solution.probabilities.T
    )
    return np.maximum(1 - (best - second), solution.none_of_these) + _LEAST_DOUBT


def _cover(near: np.ndarray, covered: np.ndarray, doubt: np.ndarray, count: int) -> list[int]:
    """Return `count` places that together are near the most doubt that is not yet covered.

    This is greedy facility location. A gain can only fall, so most need not be worked out again.
    """
    preference = doubt**_OWN_DOUBT_POWER
    gains = preference * in_blocks(lambda rows: (rows - covered).clip(0) @ doubt, near, _BLOCK)
    queue = [(-gain, place) for place, gain in enumerate(gains.tolist())]
    heapq.heapify(queue)
    picks: list[int] = []
    while len(picks) < count:
        _, place = heapq.heappop(queue)
        gain = float((near[place] - covered).clip(0) @ doubt * preference[place])
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, place))
        else:
            picks.append(place)
            covered = np.maximum(covered, near[place])
    return picks


def worth_labelling(
    solver: Solver, solution: Solution | None, is_seen: np.ndarray, is_open: np.ndarray, count: int
) -> np.ndarray:
    """Return the `count` rows of `is_open` that are most worth labelling, best first.

    Each is near many doubtful points that no row of `is_seen` is near. With no solution all points
    are equally doubtful, and the picks cover the pile.
    """
    geometry = solver.geometries[solution.best_geometry if solution else 0]
    doubt = _doubt(solution) if solution else np.ones(len(is_seen), np.float32)
    rows = np.flatnonzero(is_open)
    # In a large pile the candidates are a sample, which favours the doubtful points.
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
    # A label reaches as far as the nearest one will usually be, once `count` have been added.
    gaps_to_picks = 1 - (points @ points[:: max(len(rows) // count, 2)].T).max(1)
    reach = max(float(np.minimum(gaps, gaps_to_picks.clip(0)).mean()), 1e-3)

    def nearness(block: slice) -> np.ndarray:
        return np.exp(((points[block] @ points.T - 1) / reach).clip(-50, 0))

    near = by_rows(nearness, len(points), _BLOCK)
    covered = np.exp(-(gaps / reach).clip(0, 50))
    return rows[_cover(near, covered, doubt[rows].astype(np.float32), count)]


def suggest(features: ArrayLike, labels: ArrayLike, count: int) -> np.ndarray:
    """Return the rows that are most worth labelling next. The same input gives the same rows.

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
