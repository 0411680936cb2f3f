"""Which points are most worth labelling next."""

import numpy as np

_MOST_CANDIDATES = 3000


def worth_labelling(points: np.ndarray, confidence: np.ndarray, count: int) -> np.ndarray:
    """Rows that each stand for many doubtful points, and for different ones, best first.

    Greedy facility location: each pick covers the doubt of the points near it.
    """
    candidates = np.random.default_rng(0).permutation(len(points))[:_MOST_CANDIDATES]
    near = np.exp(4 * (points[candidates] @ points[candidates].T - 1))
    doubt, covered = (1 - confidence[candidates]) + 1e-6, np.zeros(len(candidates), near.dtype)
    picks: list[int] = []
    for _ in range(min(count, len(candidates))):
        gains = (near - covered).clip(0) @ doubt * np.sqrt(doubt)
        gains[picks] = -1
        picks.append(int(gains.argmax()))
        covered = np.maximum(covered, near[picks[-1]])
    return candidates[picks]
