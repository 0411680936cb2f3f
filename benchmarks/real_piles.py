"""The six real piles, embedded as `ptn label` embeds them, through its cache."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import data
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders import loading, pretrained
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.graph.points import sample_rows
from ptn_jax.labeling.inputs import labeled_files, listing, workload
from ptn_jax.labeling.inputs.feature_cache import FeatureCache

NAMES = ("eurosat", "plankton", "plantvillage", "flowers102", "trashnet", "magnetic_tile")
IMAGE_SIZE = 112


class Pile(NamedTuple):
    name: str
    work: workload.Workload
    truth: np.ndarray  # of each distinct image; the folders give it, and nothing else reads them

    @property
    def views(self) -> np.ndarray:
        return self.work.table.views

    def fixed_draws(self, shots: int) -> list[np.ndarray]:
        row_of = dict(
            zip((p.name for p in self.work.pile.pictures), self.work.pile.rows, strict=True)
        )
        draws = json.loads(data("piles/examples.json").read_text())[self.name][str(shots)]
        return [np.array([row_of[name] for name in draw]) for draw in draws]


@functools.cache
def _cache() -> FeatureCache:
    return FeatureCache()


def load(
    name: str, path: Path | None = None, most: int | None = None, encoder: Encoder | None = None
) -> Pile:
    inputs = listing.of([], [path or data(f"piles/{name}.zip")], labeled_files.Layout(), Path())
    pictures = inputs.pile.pictures
    kept = [pictures[row] for row in sample_rows(len(pictures), most or len(pictures))]
    inputs = inputs._replace(pile=inputs.pile._replace(pictures=kept))
    encoder = encoder or loading.open_encoder(pretrained.NAMES[0], None, IMAGE_SIZE)
    work = workload.embed(inputs, encoder, Rendering(), _cache(), report=None)
    folders = [picture.name.split("/")[0] for picture in work.table.pictures]
    return Pile(name, work, np.unique(folders, return_inverse=True)[1])


def random_draws(truth: np.ndarray, shots: int, count: int, seed: int) -> list[np.ndarray]:
    """Examples of each class, which leave at least one of its images to score."""
    rng = np.random.default_rng([seed, shots])
    members = [np.flatnonzero(truth == label) for label in np.unique(truth)]
    return [
        np.concatenate([rng.permutation(rows)[: min(shots, len(rows) - 1)] for rows in members])
        for _ in range(count)
    ]


def labels_of(truth: np.ndarray, rows: np.ndarray) -> np.ndarray:
    labels = np.full(len(truth), -1)
    labels[rows] = truth[rows]
    return labels


def calibration_error(probabilities: np.ndarray, truth: np.ndarray) -> float:
    """In points, over ten bins."""
    confidence, right = probabilities.max(1), probabilities.argmax(1) == truth
    gaps = np.bincount((10 * confidence).astype(int).clip(max=9), confidence - right)
    return 100 * np.abs(gaps).sum() / len(truth)
