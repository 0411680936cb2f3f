"""This module embeds the real piles as `ptn label` does, through its cache."""

import collections
import functools
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import data
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders import loading, pretrained
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.labeling.embedding import workload
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.inputs import labeled_files, listing
from ptn_jax.labeling.inputs.pictures import Picture, as_collection
from ptn_jax.numerics.points import sample_rows

NAMES = ("eurosat", "plankton", "plantvillage", "flowers102", "trashnet", "magnetic_tile")
IMAGE_SIZE = 112
WITH_CAMERA_TRAPS = (*NAMES, "camera_traps")
IMAGES_OF_A_PART, CLASSES_OF_A_PART, LEAST_OF_A_CLASS = 500, 20, 6


class Pile(NamedTuple):
    """A pile holds embedded images together with their true classes."""

    name: str
    work: workload.Workload
    truth: np.ndarray  # of each distinct image; the folders give it, and nothing else reads them

    @property
    def classes(self) -> list[str]:
        """Return the folders' names, in the order of their numbers in `truth`."""
        return sorted({_folder(picture) for picture in self.work.table.pictures})

    @property
    def views(self) -> np.ndarray:
        """Return the views of each distinct image."""
        return self.work.table.views

    def fixed_draws(self, shots: int) -> list[np.ndarray]:
        """Return the rows of each stored draw of examples, which every benchmark shares."""
        row_of = dict(
            zip((p.name for p in self.work.pile.pictures), self.work.pile.rows, strict=True)
        )
        draws = json.loads(data("piles/examples.json").read_text())[self.name][str(shots)]
        return [np.array([row_of[name] for name in draw]) for draw in draws]


@functools.cache
def _cache() -> FeatureCache:
    return FeatureCache()


def _folder(picture: Picture) -> str:
    return picture.name.split("/")[0]


def _sample(items: list, most: int) -> list:
    return [items[row] for row in sample_rows(len(items), most)]


def _embedded(name: str, inputs: listing.Inputs, kept: list[Picture], encoder: Encoder) -> Pile:
    inputs = inputs._replace(pile=inputs.pile._replace(pictures=kept))
    work = workload.embed(inputs, encoder, Rendering(), _cache())
    folders = [_folder(picture) for picture in work.table.pictures]
    return Pile(name, work, np.unique(folders, return_inverse=True)[1])


def load(
    name: str, path: Path | None = None, most: int | None = None, encoder: Encoder | None = None
) -> Pile:
    """Return a pile, by default whole and through DINOv2-small at 112 px, which is quick."""
    inputs = listing.of([], [path or data(f"piles/{name}.zip")], labeled_files.Layout())
    kept = _sample(inputs.pile.pictures, most or len(inputs.pile.pictures))
    encoder = encoder or loading.open_encoder(pretrained.DINOV2, None, IMAGE_SIZE)
    return _embedded(name, inputs, kept, encoder)


@functools.cache
def _encoder(name: str, image_size: int) -> Encoder:
    return loading.open_encoder(name, None, image_size)


def load_part(name: str, encoder: str = pretrained.SIGLIP) -> Pile:
    """Return a random part of a pile, through the default encoder or DINOv2 at up to 168 px."""
    inputs = listing.of([], [data(f"piles/{name}.zip")], labeled_files.Layout())
    pictures = inputs.pile.pictures
    classes = _sample(sorted(set(map(_folder, pictures))), CLASSES_OF_A_PART)
    kept = _sample(
        [picture for picture in pictures if _folder(picture) in classes], IMAGES_OF_A_PART
    )
    sizes = collections.Counter(map(_folder, kept))
    kept = [picture for picture in kept if sizes[_folder(picture)] >= LEAST_OF_A_CLASS]
    size = (
        224 if encoder == pretrained.SIGLIP else min(loading.suited_size(as_collection(kept)), 168)
    )
    return _embedded(name, inputs, kept, _encoder(encoder, size))


def random_draws(truth: np.ndarray, shots: int, count: int, seed: int) -> list[np.ndarray]:
    """Return draws of examples of each class, which leave at least one of its images to score."""
    rng = np.random.default_rng([seed, shots])
    members = [np.flatnonzero(truth == label) for label in np.unique(truth)]
    return [
        np.concatenate([rng.permutation(rows)[: min(shots, len(rows) - 1)] for rows in members])
        for _ in range(count)
    ]


def labels_of(truth: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the true labels of these rows, and −1 for all the others."""
    labels = np.full(len(truth), -1)
    labels[rows] = truth[rows]
    return labels


def calibration_error(probabilities: np.ndarray, truth: np.ndarray) -> float:
    """Return the gap between confidence and accuracy, in points, over ten bins."""
    confidence, right = probabilities.max(1), probabilities.argmax(1) == truth
    gaps = np.bincount((10 * confidence).astype(int).clip(max=9), confidence - right)
    return 100 * np.abs(gaps).sum() / len(truth)
