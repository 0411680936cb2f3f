"""The paper's transfer on piles of a new domain, part by part: the table of docs/reproduction.md.

python -m benchmarks.contrastive [FOLDER]

ResNet-18 at 64 px is adapted once to a pile, for as many steps as the paper gives an episode.
FOLDER keeps each variant's scores, so that a stopped call goes on.
"""

import functools
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import optax
from PIL import Image
from scipy import stats

from benchmarks.measuring import as_the_commands_do, data
from benchmarks.real_piles import random_draws
from ptn_jax import classify, experiments
from ptn_jax import functional as F

TUNED_ON, SCORED_ON = "plantvillage", ("eurosat", "plankton")
RATES_AND_TEMPERATURES = ((0.001, 0.1), (0.001, 0.5), (0.01, 0.1), (0.01, 0.5), (0.06, 0.1))
SEEDS = (0, 1)
SIZE, BATCH, STEPS = 64, 80, 60
EPISODES, QUERIES, UNLABELED = 1000, 15, 20
DRAWS = {"plantvillage": 24, "eurosat": 24, "plankton": 6}  # many classes make a draw less noisy
COLUMNS = ("episodes, 1 shot", "episodes, 5 shots", "whole pile, 5 a class")

Scores = dict[str, np.ndarray]  # by column, the accuracy of each episode or draw


class Variant(NamedTuple):
    rate: float  # at 0, only the batch statistics change
    temperature: float = 1.0
    kl_weight: float = 0.0


@functools.cache
def encoder() -> experiments.Encoder:
    return experiments.open_encoder("timm/resnet18.a1_in1k", SIZE)


@functools.cache
def pile(name: str) -> tuple[np.ndarray, np.ndarray]:
    with zipfile.ZipFile(data(f"piles/{name}.zip")) as archive:
        names = sorted(name for name in archive.namelist() if not name.endswith("/"))
        images = [
            Image.open(archive.open(name)).convert("RGB").resize((SIZE, SIZE)) for name in names
        ]
    folders = [name.split("/")[0] for name in names]
    return np.stack(images), np.unique(folders, return_inverse=True)[1]


@functools.cache
def trainer(variant: Variant) -> tuple:
    optimizer = optax.set_to_zero()
    if variant.rate:
        optimizer = optax.sgd(optax.cosine_decay_schedule(variant.rate, STEPS), momentum=0.9)
    step = F.make_transfer_step(
        optimizer,
        temperature=variant.temperature,
        kl_weight=variant.kl_weight,
        forward=encoder().forward,
    )
    return optimizer, jax.jit(step)


def transferred(images: np.ndarray, variant: Variant, seed: int) -> dict:
    (optimizer, step), view = trainer(variant), jax.jit(F.augment)
    state, rng = F.train_state(encoder().variables, optimizer), np.random.default_rng(seed)
    for first_key, second_key in jax.random.split(jax.random.key(seed), (STEPS, 2)):
        batch = images[rng.choice(len(images), BATCH, replace=False)]
        state, _ = step(state, view(first_key, batch), view(second_key, batch))
    return state.variables


@jax.jit
def _features(variables: dict, images: jax.Array) -> jax.Array:
    return encoder().forward(variables, images / 255)[0]


def embedded(variables: dict, images: np.ndarray) -> np.ndarray:
    rows = np.resize(np.arange(len(images)), (-(-len(images) // BATCH), BATCH))
    variables = jax.device_put(variables)
    return np.concatenate([_features(variables, images[own]) for own in rows])[: len(images)]


@jax.jit
def _episode_accuracy(features: jax.Array, episodes: dict) -> jax.Array:
    def accuracy(one: dict) -> jax.Array:
        support, query, unlabeled = (features[one[k]] for k in ("support", "query", "unlabeled"))
        scores = F.dpn(support, one["support_labels"], query, unlabeled)
        return 100 * (scores.argmax(-1) == one["query_labels"]).mean()

    return jax.lax.map(accuracy, episodes)


def scored(features: np.ndarray, truth: np.ndarray, draws: int) -> Scores:
    """Episodes of the large classes under `dpn`. The pile's shares are unequal, so `poisson`."""
    of_large_classes = np.where(np.bincount(truth)[truth] >= 5 + QUERIES + UNLABELED, truth, -1)
    columns = []
    for shots in (1, 5):
        episodes = experiments.sample_episodes(
            of_large_classes, EPISODES, shots=shots, queries=QUERIES, unlabeled=UNLABELED
        )
        columns.append(np.asarray(_episode_accuracy(features, vars(episodes))))
    whole = []
    for rows in random_draws(truth, 5, draws, seed=0):
        found = classify(
            features[rows], truth[rows], np.delete(features, rows, 0), method="poisson"
        )
        whole.append(100 * (found.labels == np.delete(truth, rows)).mean())
    return dict(zip(COLUMNS, [*columns, np.array(whole)], strict=True))


def measured(folder: Path, name: str, variant: Variant | None, seed: int = 0) -> Scores:
    path = folder / f"{name} {variant} {seed}.npz"
    if not path.exists():
        images, truth = pile(name)
        variables = transferred(images, variant, seed) if variant else encoder().variables
        np.savez(path, **scored(embedded(variables, images), truth, DRAWS[name]))
    scores = dict(np.load(path))
    print(path.stem, *(f"{own.mean():.2f}" for own in scores.values()), file=sys.stderr, flush=True)
    return scores


def _gain(before: np.ndarray, by_seed: list[np.ndarray]) -> str:
    """The paired change with its 95% interval, and each seed's own."""
    gains = np.array(by_seed) - before
    interval = stats.t.ppf(0.975, len(before) - 1) * stats.sem(gains.mean(0))
    seeds = ", ".join(f"{gain:+.1f}" for gain in gains.mean(1))
    return f"{gains.mean():+.1f} ± {interval:.1f} ({seeds})"


def main(folder: Path) -> None:
    def merit(variant: Variant) -> float:
        return sum(own.mean() for own in measured(folder, TUNED_ON, variant).values())

    grid = [Variant(*pair, kl_weight=1.0) for pair in RATES_AND_TEMPERATURES]
    best = max(grid, key=merit)
    variants = {
        "batch statistics alone": Variant(rate=0.0),
        "NT-Xent": best._replace(kl_weight=0.0),
        "NT-Xent + KL": best,
    }
    print(f"{best}\n\n| Pile | Transfer | {' | '.join(COLUMNS)} |\n|---|---|---:|---:|---:|")
    for name in (*SCORED_ON, TUNED_ON):
        before = measured(folder, name, None)
        print(f"| `{name}` | none | {' | '.join(f'{own.mean():.1f}' for own in before.values())} |")
        for title, variant in variants.items():
            after = [measured(folder, name, variant, seed) for seed in SEEDS]
            cells = (_gain(before[column], [own[column] for own in after]) for column in COLUMNS)
            print(f"| | {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    as_the_commands_do()
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        kept.mkdir(parents=True, exist_ok=True)
        main(kept)
