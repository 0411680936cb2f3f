"""This measures the time, memory and accuracy of `classify` on one large graph."""

from collections.abc import Callable

import numpy as np

from benchmarks.measuring import alone, data, first_and_median

CLASSES, SHOTS = 20, 5

_SCENES, _NOISE = 5000, 0.3


def _real() -> np.ndarray:
    """Return the features of CIFAR-FS's test images, as classes × images × values."""
    features = np.load(data("features/dinov2_test.npz"))["features"]
    return features.astype(np.float32).reshape(CLASSES, 600, -1)


def points(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points and labels from Gaussians with the means and covariances of real classes."""
    real = _real()
    rng, rows = np.random.default_rng(0), np.empty((count, real.shape[-1]), np.float32)
    for label, members in enumerate(real):
        mixing = rng.standard_normal((count // CLASSES, 600), np.float32) / 600**0.5
        rows[label::CLASSES] = members.mean(0) + mixing @ (members - members.mean(0))
    return rows, np.arange(count) % CLASSES


def bursts(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points and labels that repeat the same 5,000 real images, with a little noise."""
    real, rng = _real()[:, : _SCENES // CLASSES], np.random.default_rng(0)
    scenes = real.swapaxes(0, 1).reshape(_SCENES, -1)
    rows = np.empty((count, scenes.shape[1]), np.float32)
    for burst in rows.reshape(-1, *scenes.shape):
        burst[:] = scenes + _NOISE * scenes.std() * rng.standard_normal(scenes.shape, np.float32)
    return rows, np.arange(count) % CLASSES


def classified(count: int, method: str, draw: Callable = points, calls: int = 1) -> tuple:
    """Return the first call's seconds, the median of the later ones', and the accuracy."""
    from ptn_jax import classify

    (rows, labels), examples, right = draw(count), CLASSES * SHOTS, []

    def run() -> None:
        result = classify(rows[:examples], labels[:examples], rows[examples:], method=method)
        right.append(100 * (result.labels == labels[examples:]).mean())

    return *first_and_median(run, calls), right[0]


def on_real_images(encoder: str) -> str:
    """Return the accuracies on all the validation images at once, over three draws."""
    from ptn_jax import classify
    from ptn_jax.data import feature_files

    table = feature_files.read(data(f"features/{encoder}_val.npz"))
    labels, scores = np.asarray(table.labels), {"adaptive": [], "poisson": []}
    for rng in map(np.random.default_rng, range(3)):
        members = (np.flatnonzero(labels == label) for label in np.unique(labels))
        examples = np.concatenate([rng.permutation(rows)[:SHOTS] for rows in members])
        rest = np.setdiff1d(np.arange(len(labels)), examples)
        for method, accuracies in scores.items():
            task = table.values[examples], labels[examples], table.values[rest]
            accuracies.append((classify(*task, method=method).labels == labels[rest]).mean())
    return ", ".join(f"{method} {np.mean(accuracies):.1%}" for method, accuracies in scores.items())


def _report(method: str, count: int, draw: Callable = points, calls: int = 1) -> None:
    """Print one method's time, accuracy and peak memory, from a process of its own."""
    (first, again, accuracy), peak = alone(classified, count, method, draw, calls)
    print(
        f"{method}, {count:,} {draw.__name__}: {again:.1f} s (first call {first:.1f} s), "
        f"{accuracy:.1f}%, {peak:.2f} GiB",
        flush=True,
    )


def main() -> None:
    """Print the figures of each method at each size."""
    for count, calls in ((10_000, 7), (100_000, 1), (1_000_000, 0)):
        _report("adaptive", count, points, calls)
    for count in (_SCENES, 100_000, 1_000_000):
        _report("adaptive", count, bursts, calls=0)
    for method in ("poisson", "dpn"):
        for count in (10_000, 100_000):
            _report(method, count)
    for encoder in ("dinov2", "resnet18"):
        print(f"real {encoder} features:", alone(on_real_images, encoder)[0])
