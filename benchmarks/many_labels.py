"""This measures the cost of many labels, and the accuracy of the ridge that keeps it linear.

python -m benchmarks.many_labels
"""

import numpy as np

from benchmarks.measuring import alone, as_the_commands_do, data, timed
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive import thresholds

POINTS, CLASSES, WIDTH = 120_000, 10, 384


def update_seconds() -> dict[int, float]:
    """Return the time of one update of a review, by its labels, on a large made-up pile."""
    as_the_commands_do()
    rng, truth = np.random.default_rng(0), np.arange(POINTS) % CLASSES
    noise = rng.standard_normal((POINTS, WIDTH), np.float32)
    solver = Solver(
        [(0.2 * rng.standard_normal((CLASSES, WIDTH), np.float32)[truth] + noise)[:, None]]
    )

    def update(count: int) -> float:
        return timed(lambda: solver.solve(np.where(np.arange(POINTS) < count, truth, -1)))[0]

    update(100)  # which works out the coordinates that all updates share
    return {count: round(update(count), 1) for count in (2000, 20_000, 100_000)}


def accuracies() -> list[float]:
    """Return the accuracy at 8,000 labels of CIFAR-FS's test images: through anchors, and exact."""
    stored = np.load(data("features/dinov2_test.npz"))
    truth, solver = stored["labels"], Solver([stored["features"][:, None]], 20)
    labels = np.where(np.random.default_rng(0).permutation(len(truth)) < 8000, truth, -1)
    scores = []
    for most_exact in (thresholds.MOST_EXACT_EXAMPLES, len(truth)):
        thresholds.MOST_EXACT_EXAMPLES = most_exact
        scores.append(
            100 * (solver.solve(labels).probabilities.argmax(1) == truth)[labels < 0].mean()
        )
    return scores


def main() -> None:
    """Print the time of an update, and the accuracy with anchors and without."""
    seconds, peak = alone(update_seconds)
    print(f"Seconds for an update, by labels among {POINTS:,}: {seconds}, in {peak:.1f} GiB")
    print("Accuracy through anchors {:.2f}, and exact {:.2f}".format(*alone(accuracies)[0]))


if __name__ == "__main__":
    main()
