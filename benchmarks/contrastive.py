"""This compares `ptn transfer` with the paper's form on new domains, for docs/reproduction.md.

python -m benchmarks.contrastive [FOLDER [FORM,FORM [PILE…]]]

ResNet-18 at 64 px is adapted once to a pile, for as many steps as the paper gives an episode.
FOLDER keeps each form's scores, so that a stopped call goes on.
"""

import dataclasses
import functools
import sys
import tempfile
import zipfile
from pathlib import Path

import jax
import numpy as np
from PIL import Image
from scipy import stats

from benchmarks.measuring import as_the_commands_do, data
from benchmarks.real_piles import random_draws
from ptn_jax import classify, experiments
from ptn_jax import functional as F
from ptn_jax.config import override
from ptn_jax.data import pixels
from ptn_jax.data.collection import Collection
from ptn_jax.encoders.embedding import Embedder
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.numerics.points import normalise
from ptn_jax.training import new_domain, transfer

PILES = ("eurosat", "plankton", "plantvillage")
SIZE, BATCH = 64, 80
# The best of five pairs of a rate and a temperature, on `plantvillage`.
PAPERS = {"transfer.max_steps": 60, "transfer.learning_rate": 0.01, "transfer.temperature": 0.1}
EPISODES, QUERIES, UNLABELED = 1000, 15, 20
COLUMNS = ("episodes, 1 shot", "episodes, 5 shots", "whole pile, 5 a class")

Scores = dict[str, np.ndarray]  # by column, the accuracy of each episode or draw


@functools.cache
def encoder() -> experiments.Encoder:
    """Return ImageNet's ResNet-18, from which every transfer starts."""
    return experiments.open_encoder("timm/resnet18.a1_in1k", SIZE)


@functools.cache
def pile(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a pile's pixels, and each image's class."""
    with zipfile.ZipFile(data(f"piles/{name}.zip")) as archive:
        names = sorted(name for name in archive.namelist() if not name.endswith("/"))
        images = [
            Image.open(archive.open(name)).convert("RGB").resize((SIZE, SIZE)) for name in names
        ]
    folders = [name.split("/")[0] for name in names]
    return np.stack(images), np.unique(folders, return_inverse=True)[1]


_SAMPLED_IMAGES = 400
_MOST_TOLD_APART = 0.8


def told_apart(encoder: Encoder, images: Collection) -> float:
    """Turn half of a sample, and return the share whose nearest neighbour is of its own half.

    It is about a half where the images have no upright, and turns are then asked for.
    """
    rows = np.random.default_rng(0).permutation(len(images))[:_SAMPLED_IMAGES]
    batch, is_turned = pixels.load(images, rows, encoder.image_size), np.arange(len(rows)) % 2 == 1
    batch[is_turned] = np.rot90(batch[is_turned], axes=(1, 2))
    features = Embedder(encoder)(batch)
    points = normalise(features - features.mean(0))
    nearest = (points @ points.T - 2 * np.eye(len(rows))).argmax(1)
    return float((is_turned[nearest] == is_turned).mean())


def transferred(images: np.ndarray, form: str) -> dict:
    """Return the variables after a transfer on the images, in our form or the paper's."""
    pool = Collection("a pile", [""] * len(images), images.__getitem__)
    if form == "ours":
        turns = {"transfer.augment.turns": told_apart(encoder(), pool) <= _MOST_TOLD_APART}
        return transfer.adapt(new_domain.suited(encoder(), turns), pool).variables
    papers = dataclasses.replace(encoder(), config=override(encoder().config, PAPERS))
    return transfer.adapt(papers, pool).variables


@jax.jit
def _features(variables: dict, images: jax.Array) -> jax.Array:
    return encoder().forward(variables, images / 255)[0]


def embedded(variables: dict, images: np.ndarray) -> np.ndarray:
    """Return the images' features under these variables."""
    rows = np.resize(np.arange(len(images)), (-(-len(images) // BATCH), BATCH))
    variables = jax.device_put(variables)
    return np.concatenate([_features(variables, images[batch]) for batch in rows])[: len(images)]


@jax.jit
def _episode_accuracy(features: jax.Array, episodes: dict) -> jax.Array:
    def accuracy(one: dict) -> jax.Array:
        support, query, unlabeled = (features[one[k]] for k in ("support", "query", "unlabeled"))
        scores = F.dpn(support, one["support_labels"], query, unlabeled)
        return 100 * (scores.argmax(-1) == one["query_labels"]).mean()

    return jax.lax.map(accuracy, episodes)


def scored(features: np.ndarray, truth: np.ndarray, draws: int) -> Scores:
    """Return the accuracies of `dpn` on episodes, and of `poisson` on the whole pile.

    `dpn` assumes equal shares, which the whole pile does not have.
    """
    of_large_classes = np.where(np.bincount(truth)[truth] >= 5 + QUERIES + UNLABELED, truth, -1)
    columns = []
    for shots in (1, 5):
        episodes = experiments.sample_episodes(
            of_large_classes, EPISODES, shots=shots, queries=QUERIES, unlabeled=UNLABELED
        )
        columns.append(np.asarray(_episode_accuracy(features, vars(episodes))))
    whole = []
    for rows in random_draws(truth, 5, draws, seed=0):
        result = classify(
            features[rows], truth[rows], np.delete(features, rows, 0), method="poisson"
        )
        whole.append(100 * (result.labels == np.delete(truth, rows)).mean())
    return dict(zip(COLUMNS, [*columns, np.array(whole)], strict=True))


def measured(folder: Path, name: str, form: str) -> Scores:
    """Return a pile's scores after one form of transfer, from the folder if it has them."""
    path = folder / f"{name} {form}.npz"
    if not path.exists():
        images, truth = pile(name)
        variables = encoder().variables if form == "none" else transferred(images, form)
        draws = 6 if truth.max() >= 100 else 24  # many classes make a draw less noisy
        np.savez(path, **scored(embedded(variables, images), truth, draws))
    return dict(np.load(path))


def _gain(gains: np.ndarray) -> str:
    """Return the mean of paired changes, with its 95% interval."""
    return f"{gains.mean():+.1f} ± {stats.t.ppf(0.975, len(gains) - 1) * stats.sem(gains):.1f}"


def main(folder: Path, forms: str = "paper,ours", *names: str) -> None:
    """Print each pile's accuracy with no transfer, and the change that each form makes."""
    print(f"| Pile | Transfer | {' | '.join(COLUMNS)} |\n|---|---|---:|---:|---:|")
    for name in names or PILES:
        before = measured(folder, name, "none")
        cells = " | ".join(f"{scores.mean():.1f}" for scores in before.values())
        print(f"| `{name}` | none | {cells} |")
        for form in forms.split(","):
            after = measured(folder, name, form)
            cells = (_gain(after[column] - before[column]) for column in COLUMNS)
            print(f"| | {form} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    as_the_commands_do()
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        kept.mkdir(parents=True, exist_ok=True)
        main(kept, *sys.argv[2:])
