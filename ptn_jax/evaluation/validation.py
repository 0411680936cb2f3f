"""This module measures few-shot accuracy during pre-training, on classes that it leaves out."""

from collections.abc import Callable

import numpy as np

from ptn_jax.config import Config
from ptn_jax.data.splits import Splits
from ptn_jax.encoders.embedding import Embedder
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.evaluation import sampling
from ptn_jax.numerics.points import normalise

_EPISODES, _WAYS, _SHOTS, _QUERIES = 300, 5, (1, 5), 15
_IMAGES_OF_A_CLASS, _MOST_CLASSES = 50, 40  # These hold the cost to about 1% of an epoch.


def validator(splits: Splits, config: Config) -> Callable[[Encoder], dict[str, float]] | None:
    """Return a function that scores the nearest prototype, or None with no classes to score on."""
    if config.pretrain.fuse_validation or not {"train", "val"} <= set(splits):
        return None
    images, rng = splits["val"], np.random.default_rng(0)
    labels = images.require_labels()
    members = [rng.permutation(np.flatnonzero(labels == label)) for label in np.unique(labels)]
    members = [rows[:_IMAGES_OF_A_CLASS] for rows in members if len(rows) > max(_SHOTS)]
    if len(members) < 2:
        return None
    members = members[:_MOST_CLASSES]
    rows, sizes = np.concatenate(members), [*map(len, members)]
    classes, names = np.repeat(range(len(members)), sizes), [*map(str, range(len(members)))]
    ways, queries = min(_WAYS, len(members)), min(_QUERIES, min(sizes) - max(_SHOTS))
    protocols = (sampling.Protocol(ways=ways, shots=shots, queries=queries) for shots in _SHOTS)
    episodes = {p.shots: sampling.sample(p, "val", classes, names, _EPISODES, 0) for p in protocols}

    def validate(encoder: Encoder) -> dict[str, float]:
        points = normalise(Embedder(encoder)(encoder.pixels_of(images, rows)))
        points, scores = normalise(points - points.mean(0)), {}
        for shots, drawn in episodes.items():
            targets = np.eye(ways)[drawn.support_labels].swapaxes(1, 2)
            prototypes = normalise(targets @ points[drawn.support])
            guesses = (points[drawn.query] @ prototypes.swapaxes(1, 2)).argmax(2)
            scores[f"validation_{shots}_shot"] = float((guesses == drawn.query_labels).mean())
        return scores

    return validate
