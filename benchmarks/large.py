"""`classify` on one large graph: time, memory and accuracy."""

import numpy as np

from benchmarks.measuring import alone, data, first_and_median

CLASSES, SHOTS = 20, 5


def points(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gaussians with the means and covariances of 20 real classes, in turn."""
    real = (
        np.load(data("features/dinov2_test.npz"))["features"].astype("f4").reshape(CLASSES, 600, -1)
    )
    rng, rows = np.random.default_rng(0), np.empty((count, real.shape[-1]), np.float32)
    for label, members in enumerate(real):
        mixing = rng.standard_normal((count // CLASSES, 600), np.float32) / 600**0.5
        rows[label::CLASSES] = members.mean(0) + mixing @ (members - members.mean(0))
    return rows, np.arange(count) % CLASSES


def classified(count: int, method: str) -> tuple[float, float, float]:
    from ptn_jax import classify

    (rows, labels), examples, found = points(count), CLASSES * SHOTS, []

    def run() -> None:
        found.append(
            classify(rows[:examples], labels[:examples], rows[examples:], method=method).labels
        )

    return *first_and_median(run, 1), 100 * (found[0] == labels[examples:]).mean()


def on_real_images(encoder: str) -> str:
    """All the validation images at once, over three draws of the examples."""
    from ptn_jax import classify
    from ptn_jax.data import feature_files

    table = feature_files.read(data(f"features/{encoder}_val.npz"))
    labels, scores = np.asarray(table.labels), {"adaptive": [], "poisson": []}
    for rng in map(np.random.default_rng, range(3)):
        members = (np.flatnonzero(labels == label) for label in np.unique(labels))
        examples = np.concatenate([rng.permutation(rows)[:SHOTS] for rows in members])
        rest = np.setdiff1d(np.arange(len(labels)), examples)
        for method, found in scores.items():
            task = table.values[examples], labels[examples], table.values[rest]
            found.append((classify(*task, method=method).labels == labels[rest]).mean())
    return ", ".join(f"{method} {np.mean(found):.1%}" for method, found in scores.items())


def main() -> None:
    for method in ("adaptive", "poisson", "dpn"):
        times = []
        for count in (10_000, 100_000, 1_000_000)[: 3 if method == "adaptive" else 2]:
            (first, again, accuracy), peak = alone(classified, count, method)
            ratio = f", {again / times[-1]:.1f}× the last" if times else ""
            times.append(again)
            print(
                f"{method}, {count:,} points: {again:.1f} s (first call {first:.1f} s), "
                f"{accuracy:.1f}%, {peak:.2f} GiB{ratio}",
                flush=True,
            )
    for encoder in ("dinov2", "resnet18"):
        print(f"real {encoder} features:", alone(on_real_images, encoder)[0])
