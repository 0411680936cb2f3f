"""t-SNE (van der Maaten and Hinton, 2008), exactly, for a few hundred points.

scikit-learn's takes several times as long just to import as this takes to run.
"""

import numpy as np

_PERPLEXITY = 30
_BISECTIONS = 20
_LEARNING_RATE = 50
# The steps, the exaggeration of the attraction, and the momentum.
_PHASES = ((60, 12.0, 0.5), (200, 1.0, 0.8))


def _squared_distances(points: np.ndarray, plus: float = 0) -> np.ndarray:
    """As one product: with `graph.points.squared_distances`, the map takes half as long again."""
    lengths, ones = (points**2).sum(1), np.ones(len(points), points.dtype)
    return np.c_[-2 * points, lengths + plus, ones] @ np.c_[points, ones, lengths].T


def _affinities(points: np.ndarray) -> np.ndarray:
    """Gaussians, each as wide as gives its point the perplexity, made symmetric."""
    count = len(points)
    distances, is_other = _squared_distances(points), ~np.eye(count, dtype=bool)
    distances -= distances.min(1, where=is_other, initial=np.inf, keepdims=True)
    distances = distances.clip(0) / max(distances.mean(), 1e-12)
    wanted = np.log(min(_PERPLEXITY, count // 3))
    log_precision = np.zeros((count, 1), np.float32)
    for step in range(_BISECTIONS):
        energy = np.minimum(distances * np.exp(log_precision), 50)
        weights = np.exp(-energy) * is_other
        total = weights.sum(1, keepdims=True)
        entropy = np.log(total) + (weights * energy).sum(1, keepdims=True) / total
        log_precision += np.sign(entropy - wanted) * 8 / 2**step
    conditional = weights / total
    return (conditional + conditional.T) / (2 * count)


def _gradient(flat: np.ndarray, attraction: np.ndarray) -> np.ndarray:
    """In place, which halves the time of the whole map."""
    kernel = _squared_distances(flat, plus=1)
    np.reciprocal(kernel, out=kernel)
    np.fill_diagonal(kernel, 0)
    ones = np.ones(len(flat), flat.dtype)
    forces = kernel * (-1 / (kernel @ ones).sum())
    forces += attraction
    forces *= kernel
    return 4 * ((forces @ ones)[:, None] * flat - forces @ flat)


def _principal_plane(points: np.ndarray) -> np.ndarray:
    _, directions = np.linalg.eigh(points.T @ points)
    return points @ directions[:, :-3:-1]


def _embed(points: np.ndarray) -> np.ndarray:
    affinities, flat = _affinities(points), _principal_plane(points)
    flat *= 1e-4 / flat.std()
    for steps, exaggeration, momentum in _PHASES:
        attraction = exaggeration * affinities
        velocity, gains = np.zeros_like(flat), np.ones_like(flat)
        for _ in range(steps):
            gradient = _gradient(flat, attraction)
            gains = np.where(gradient * velocity < 0, gains + 0.2, 0.8 * gains).clip(0.01)
            velocity = momentum * velocity - _LEARNING_RATE * gains * gradient
            flat += velocity
    return flat


def positions(points: np.ndarray) -> np.ndarray:
    """Two coordinates from 0 to 1 for each point."""
    if len(points) > 10 and points.std(0).max() > 1e-4:
        points = _embed((points - points.mean(0)).astype(np.float32))
    flat = np.pad(points, ((0, 0), (0, 1)))[:, :2]
    return (flat - flat.min(0)) / np.ptp(flat, axis=0).clip(1e-9)
