"""This scores the paper's transfer as written, and a control, for docs/reproduction.md.

python -m benchmarks.papers_transfer ENCODER DATA FOLDER FIRST END [STEP]

It runs the episodes `range(FIRST, END, STEP)` of the test classes, and prints a table of them.
FOLDER keeps each episode's work, so a stopped call goes on, and processes can share the episodes.
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np

from benchmarks.measuring import as_the_commands_do
from ptn_jax import experiments
from ptn_jax.config import Config, override
from ptn_jax.data.collection import Collection
from ptn_jax.data.sources import novel_images, open_splits
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.evaluation import image_runs, runner
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.runner import EpisodeFeatures
from ptn_jax.evaluation.statistics import half_interval
from ptn_jax.numerics.points import normalise
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal

# Each form's changes to the paper's settings. The running statistics forget all but their last 50
# batches, so the control needs no more than four epochs.
FORMS = {
    "Batch statistics only": {"transfer.frozen_stages": 3, "transfer.epochs": 4},
    **{f"τ = {tau}": {"transfer.temperature": tau} for tau in (1, 0.5, 0.1)},
}
WAYS, QUERIES, UNLABELED = 5, 15, 200
# A transfer never sees the examples or the queries, so one is scored on many draws from these.
HELD_EXAMPLES, HELD_QUERIES = 25, 150
DRAWS = {1: 75, 5: 30}  # by the number of shots


def draws_from(episode: Episodes, shots: int, seed: int) -> Episodes:
    """Return ordinary episodes with the unlabeled set of one that has many examples and queries."""
    rng, count = np.random.default_rng([seed, shots]), DRAWS[shots]

    def drawn(rows: np.ndarray, labels: np.ndarray, each: int) -> tuple[np.ndarray, np.ndarray]:
        by_class = rows[0][labels[0].argsort(kind="stable")].reshape(WAYS, -1)
        chosen = rng.permuted(np.tile(by_class, (count, 1, 1)), axis=2)[..., :each]
        return chosen.reshape(count, -1), np.tile(np.arange(WAYS).repeat(each), (count, 1))

    support, support_labels = drawn(episode.support, episode.support_labels, shots)
    query, query_labels = drawn(episode.query, episode.query_labels, QUERIES)
    unlabeled = episode.unlabeled.repeat(count, 0)
    return Episodes(support, unlabeled, query, support_labels, query_labels).shuffled(rng)


def measure(encoder: Encoder, images: Collection, number: int, journal: Journal) -> dict:
    """Return DPN's accuracy on one episode at each number of shots, for each form of transfer."""
    episode = experiments.sample_episodes(
        images.require_labels(),
        number + 1,
        shots=HELD_EXAMPLES,
        queries=HELD_QUERIES,
        unlabeled=UNLABELED,
    )[number:]
    papers = Config(network=encoder.config.network)

    def under(changes: dict) -> Encoder:
        return dataclasses.replace(encoder, config=override(papers, changes))

    def accuracies(features: np.ndarray) -> list[float]:
        numbered = episode.with_rows(np.arange(len(features))[None])
        tables = (
            EpisodeFeatures(features, draws_from(numbered, shots, number), digest(features), True)
            for shots in DRAWS
        )
        return [runner.score("dpn", table, papers, None, journal).accuracy for table in tables]

    def in_order(table: EpisodeFeatures) -> np.ndarray:
        return normalise(table.features[table.episodes.rows[0]].astype(np.float32))

    base = in_order(image_runs.embedded(under({}), images, episode, journal))
    scores = {"None": accuracies(base)}
    for name, changes in FORMS.items():
        adapted = in_order(image_runs.transferred(under(changes), images, episode, journal))
        scores[name] = accuracies(adapted)
    scores[f"{name}, joined with the base features"] = accuracies(np.hstack([base, adapted]))
    print(number, {name: np.round(row, 2).tolist() for name, row in scores.items()}, flush=True)
    return scores


def main(encoder_name: str, data: str, folder: str, *numbers: str) -> None:
    """Print the accuracy without a transfer, and each form's paired change with its interval."""
    encoder, images = experiments.open_encoder(encoder_name), novel_images(open_splits(data))
    episodes = [
        measure(encoder, images, number, Journal(Path(folder, f"{number}.sqlite")))
        for number in range(*map(int, numbers))
    ]
    scores = {name: np.array([episode[name] for episode in episodes]) for name in episodes[0]}
    print(f"\n| {len(episodes)} transfers | 1-shot | 5-shot |\n|---|---:|---:|")
    for name, accuracy in scores.items():
        values, sign = (accuracy, "") if name == "None" else (accuracy - scores["None"], "+")
        cells = (f"{column.mean():{sign}.1f} ± {half_interval(column):.1f}" for column in values.T)
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    as_the_commands_do()
    main(*sys.argv[1:])
