"""This times `dpn` in `ptn evaluate`, beside graphlearning's Poisson MBO on the same episodes."""

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import alone, data, first_and_median, timed

FEATURES = "features/dinov2_test.npz"
# Shots, unlabeled images a class, our episodes, and how many of them the peer gets.
CASES = [(1, 0, 20_000, 40), (5, 200, 500, 30)]


def _episodes(shots: int, unlabeled: int, count: int) -> tuple:
    from ptn_jax.data import feature_files
    from ptn_jax.evaluation.sampling import Protocol, sample

    table = feature_files.read(data(FEATURES))
    protocol = Protocol(shots=shots, unlabeled=unlabeled)
    return table.values, sample(protocol, "", table.labels, table.class_names, count, 0)


def peer(features: np.ndarray, rows: np.ndarray, labels: np.ndarray, truth: np.ndarray) -> tuple:
    """Return graphlearning's seconds and accuracy on each episode."""
    import graphlearning as gl

    def solve(episode: int) -> float:
        points = features[rows[episode]]
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        # Exact neighbours by one matrix product, which is far quicker than its own k-d tree.
        squared = (2 - 2 * points @ points.T).clip(0)
        nearest = np.argsort(squared, 1)[:, :31]
        knn = nearest, np.sqrt(np.take_along_axis(squared, nearest, 1)).astype(float)
        weights = gl.weightmatrix.knn(points, 30, knn_data=knn)
        steps = {"solver": "gradient_descent", "min_iter": 100, "max_iter": 100}
        model = gl.ssl.poisson_mbo(weights, np.full(5, 0.2), mu=1.5, **steps)
        predicted = model.fit_predict(np.arange(labels.shape[1]), labels[episode])
        return 100 * (predicted[-truth.shape[1] :] == truth[episode]).mean()

    solve(0)
    return tuple(np.array([timed(lambda e=e: solve(e)) for e in range(len(rows))]).T)


def command(method: str, shots: int, unlabeled: int, count: int) -> dict:
    """Return the times and the results of `ptn evaluate`, leaving out Python's own start."""
    from ptn_jax.launch import cli

    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "results.json")

        def run(episodes: int) -> None:
            sys.argv = [
                "ptn",
                "evaluate",
                f"--features={data(FEATURES)}",
                f"--method={method}",
                f"--shots={shots}",
                f"--unlabeled={unlabeled}",
                f"--episodes={episodes}",
                f"--out={out}",
            ]
            with (
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(io.StringIO()),
            ):
                cli.main()

        few = count // 20
        cold, warm = first_and_median(lambda: run(few), 3)
        added = (timed(lambda: run(count))[0] - warm) / (count - few)
        scores = json.loads(out.read_text())["methods"][method]

    from ptn_jax.config import Config
    from ptn_jax.evaluation import runner
    from ptn_jax.system.journal import Journal

    table = runner.EpisodeFeatures(*_episodes(shots, unlabeled, count // 5), "")
    median = np.median(runner.score(method, table, Config(), None, Journal()).seconds)
    return {"start": cold - warm, "added": added, "median": median, **scores}


def main() -> None:
    """Print our time and accuracy beside the peer's, for small episodes and for large ones."""
    for shots, unlabeled, count, shared in CASES:
        features, drawn = _episodes(shots, unlabeled, shared)
        arrays = features, drawn.rows, drawn.support_labels, drawn.query_labels
        (seconds, accuracy), peak = alone(peer, *arrays)
        print(
            f"{drawn.rows.shape[1]} points, graphlearning: mean {1000 * seconds.mean():.0f} "
            "ms, median "
            f"{1000 * np.median(seconds):.0f} ms, {accuracy.mean():.1f}% on {shared} "
            f"episodes, {peak:.2f} GiB"
        )
        for method in ("dpn", "adaptive"):
            ours, peak = alone(
                command, method, shots, unlabeled, count // (1 if method == "dpn" else 2)
            )
            print(
                f"  {method}: {1000 * ours['added']:.3f} ms an added episode "
                f"({seconds.mean() / ours['added']:.0f}× its mean, "
                f"{np.median(seconds) / ours['added']:.0f}× "
                f"its median); solver alone, mean {1000 * ours['seconds_per_episode']:.3f} "
                "ms, median "
                f"{1000 * ours['median']:.3f} ms; "
                f"{np.mean(ours['per_episode'][:shared]):.1f}% on the same; "
                f"imports and compiling {ours['start']:.1f} s; {peak:.2f} GiB",
                flush=True,
            )
