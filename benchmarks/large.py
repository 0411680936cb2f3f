"""`classify` on one large graph: time, memory, and what approximate neighbours cost."""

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


def approximation(count: int) -> str:
    from ptn_jax.config import Inference
    from ptn_jax.graph import knn, neighbours, poisson
    from ptn_jax.labeling import inference
    from ptn_jax.methods.adaptive import analyse

    (rows, labels), examples = points(count), CLASSES * SHOTS
    task, queries, _ = inference.padded_task(
        rows[:examples], labels[:examples], rows[examples:], rows[:0], None
    )

    def accuracy(scores: np.ndarray) -> str:
        return f"{100 * (scores.argmax(0)[queries] == labels[examples:]).mean():.2f}%"

    found = analyse(task, Inference())
    learned = np.asarray(found.points)[queries]
    approximate = neighbours.search(learned, 15, exact=False)[1][:1000]
    exact = np.argpartition(-learned[:1000] @ learned.T, 16)[:, :16]
    recall = (approximate[:, :, None] == exact[:, None]).any(2).mean()
    graph = knn.knn_graph(task.features, task.valid, 30)
    by_steps = {
        steps: accuracy(poisson.solve(graph, task.targets, steps, steps))
        for steps in (60, 100, 400)
    }
    neighbours.EXACT_LIMIT = count
    return (
        f"recall of 15 neighbours {recall:.3f}; adaptive {accuracy(found.probabilities)}, and "
        "with exact "
        f"neighbours {accuracy(analyse(task, Inference()).probabilities)}; Poisson learning "
        f"by steps {by_steps}"
    )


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
    for method in ("adaptive", "dpn"):
        times = []
        for count in (10_000, 100_000):
            (first, again, accuracy), peak = alone(classified, count, method)
            times.append(again)
            print(
                f"{method}, {count:,} points: {again:.1f} s (first call {first:.1f} s), "
                f"{accuracy:.1f}%, {peak:.2f} GiB"
            )
        print(f"  ratio {times[1] / times[0]:.1f}×", flush=True)
    print("100,000 points:", alone(approximation, 100_000)[0])
    for encoder in ("dinov2", "resnet18"):
        print(f"real {encoder} features:", alone(on_real_images, encoder)[0])
