"""This scores a transfer that learns from Poisson MBO's surest labels, for docs/reproduction.md.

python -m benchmarks.self_training ENCODER DATA SPLIT FOLDER SHOTS EPISODES [SETTING=VALUE ...]

Each episode adapts the encoder to its unlabeled images, and never to its queries. FOLDER keeps the
finished episodes, so a stopped call goes on.
"""

import ast
import dataclasses
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from benchmarks.measuring import as_the_commands_do
from ptn_jax import experiments
from ptn_jax import functional as F
from ptn_jax.config import Augmentation
from ptn_jax.data.augmentation import augment_each, keys_for
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders.backbone import Forward
from ptn_jax.encoders.embedding import Averaging, Embedder, embed
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.statistics import half_interval
from ptn_jax.numerics.points import normalise
from ptn_jax.system import devices
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal
from ptn_jax.training import jobs
from ptn_jax.training.steps import Metrics, TrainState, descend, train_state

WAYS, QUERIES, UNLABELED = 5, 15, 200
QUERY_SETS = 4  # One transfer is scored on several sets of queries, which narrows the interval.
ROWS = ("No transfer", "Adapted features", "Joined with the base features")


@dataclasses.dataclass(frozen=True)
class Settings:
    """These settings were chosen on miniImageNet's validation classes."""

    steps: int = 120
    batch_size: int = 50
    learning_rate: float = 3e-4
    surest_share: float = 0.9  # of each class
    sharpness: float = 10.0
    penalty: float = 3.0  # on 1 − the cosine with an image's base features
    frozen_stages: int = 2
    least_area: float = 0.15
    crop_size: int = 64


@dataclasses.dataclass(frozen=True)
class SelfTrainer:
    """This trainer fits augmented images to their inferred labels, by a cosine classifier."""

    forward: Forward
    settings: Settings

    @property
    def schedule(self) -> optax.Schedule:
        """Return the learning rate, which falls along a cosine."""
        return optax.cosine_decay_schedule(self.settings.learning_rate, self.settings.steps)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        """Return Adam at that rate."""
        return optax.adam(self.schedule)

    def step(self, state: TrainState, batch: dict) -> tuple[TrainState, Metrics]:
        """Return the state and the metrics after one batch, with the batch statistics frozen."""
        settings, stage_of = self.settings, self.forward.stage_of
        augmentation = Augmentation(jitter=0.3, least_area=settings.least_area)
        keys = keys_for(batch["seeds"])
        images = augment_each(keys, batch["images"], augmentation, settings.crop_size)
        weights = state.params["encoder"].items()
        frozen = {name: layer for name, layer in weights if stage_of(name) < settings.frozen_stages}

        def loss(state: TrainState) -> tuple[jax.Array, Any]:
            variables = state.variables | {"params": state.params["encoder"] | frozen}
            features = normalise(self.forward(variables, images)[0])
            logits = settings.sharpness * features @ normalise(state.params["head"]).T
            misfit = optax.softmax_cross_entropy_with_integer_labels(logits, batch["labels"])
            drift = 1 - (features * batch["base_features"]).sum(1)
            return (misfit + settings.penalty * drift).mean(), (state.batch_stats, {})

        return descend(loss, state, self.optimizer, devices.DEVICE_AXIS)


poisson_mbo, dpn = jax.jit(F.poisson_mbo), jax.jit(F.dpn)


def surest(features: np.ndarray, given: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows to learn from, and each row's label. The first rows have the given labels."""
    examples = len(given)
    probabilities = np.asarray(poisson_mbo(features[:examples], given, features[examples:]))
    labels, sureness = probabilities.argmax(1), probabilities.max(1)
    rows = [np.arange(examples)]
    for way in range(WAYS):
        members = np.flatnonzero(labels == way)
        ranked = members[np.argsort(-sureness[members])]
        rows.append(examples + ranked[: round(share * len(members))])
    return np.concatenate(rows), np.concatenate([given, labels])


def adapted(
    encoder: Encoder, images: np.ndarray, base: np.ndarray, given: np.ndarray, settings: Settings
) -> Encoder:
    """Return the encoder after self-training. The images' first rows are the examples."""
    rows, labels = surest(base, given, settings.surest_share)
    head = np.stack([base[rows[labels[rows] == way]].mean(0) for way in range(WAYS)])
    shuffled = np.random.default_rng(0).permutation(rows)
    rows_by_step = np.resize(shuffled, (settings.steps, settings.batch_size))

    def batch_at(step: int) -> dict:
        chosen = rows_by_step[step]
        return {
            "images": images[chosen],
            "labels": labels[chosen].astype(np.int32),
            "base_features": base[chosen],
            "seeds": jobs.image_seeds(0, step, len(chosen)),
        }

    job = jobs.Job(
        trainer=SelfTrainer(encoder.forward, settings),
        group=devices.this_host(),
        steps=settings.steps,
        batch_at=batch_at,
        rate_flag="learning_rate",
    )
    state = jobs.train(job, train_state(encoder.variables, job.trainer.optimizer, head))
    return encoder.with_weights(state.params["encoder"], state.batch_stats)


def accuracies(
    encoder: Encoder, images: np.ndarray, base: np.ndarray, episode: Episodes, settings: Settings
) -> np.ndarray:
    """Return DPN's accuracy on one episode for each of `ROWS`. The arrays follow its rows."""
    given, truth = episode.support_labels[0], episode.query_labels[0]
    examples, seen = len(given), len(base) - len(truth)
    encoder = adapted(encoder, images[:seen], base[:seen], given, settings)
    new = normalise(Embedder(encoder).averaged(images, Averaging.of(encoder.config)))
    query_sets = truth.argsort(kind="stable").reshape(-1, QUERY_SETS).T

    def accuracy(features: np.ndarray) -> float:
        support, unlabeled, queries = np.split(features, [examples, seen])
        labels = [dpn(support, given, queries[rows], unlabeled).argmax(1) for rows in query_sets]
        return 100 * np.mean(np.array(labels) == truth[query_sets])

    return np.array([accuracy(features) for features in (base, new, np.hstack([base, new]))])


def main(
    encoder_name: str, data: str, split: str, folder: str, shots: str, count: str, *changes: str
) -> None:
    """Print the accuracy without a transfer, and the paired changes with their intervals."""
    pairs = (change.split("=") for change in changes)
    settings = Settings(**{name: ast.literal_eval(value) for name, value in pairs})
    encoder, images = experiments.open_encoder(encoder_name), open_splits(data)[split]
    journal = Journal(Path(folder, "self_training.sqlite"))
    base = normalise(embed(encoder, images, journal))
    episodes = experiments.sample_episodes(
        images.require_labels(),
        int(count),
        shots=int(shots),
        queries=QUERIES * QUERY_SETS,
        unlabeled=UNLABELED,
    )

    def compute(episode: Episodes) -> list[np.ndarray]:
        rows = episode.rows[0]
        return [accuracies(encoder, encoder.pixels_of(images, rows), base[rows], episode, settings)]

    recipe = digest(encoder.fingerprint, images.fingerprint, dataclasses.asdict(settings))
    keys = [digest(recipe, rows) for rows in episodes.rows]
    by_key = journal.complete(
        keys, lambda places: episodes[np.array(places)], compute, 1, "self-training", "episode"
    )
    plain, *others = np.array([by_key[key] for key in keys]).T
    print(f"\n| {count} transfers | {shots}-shot |\n|---|---:|")
    print(f"| {ROWS[0]} | {plain.mean():.1f} ± {half_interval(plain):.1f} |")
    for name, gain in zip(ROWS[1:], others - plain, strict=True):
        print(f"| {name} | {gain.mean():+.1f} ± {half_interval(gain):.1f} |")


if __name__ == "__main__":
    as_the_commands_do()
    main(*sys.argv[1:])
