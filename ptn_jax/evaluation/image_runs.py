"""This module embeds the images of episodes, and runs the methods that train in each episode."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptn_jax.config import settings_of
from ptn_jax.data.collection import Collection
from ptn_jax.data.images.rendering import central_square
from ptn_jax.encoders.embedding import Embedder, embed
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.runner import EpisodeFeatures
from ptn_jax.evaluation.statistics import Score
from ptn_jax.finetuning.imprinting import EpisodeImages
from ptn_jax.finetuning.transductive_finetuning import transductive_finetuning
from ptn_jax.finetuning.transmatch import transmatch
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal
from ptn_jax.system.stopwatch import without_compiling
from ptn_jax.training import transfer

# Each is also the name of its section of the config.
FINE_TUNERS = {"transmatch": transmatch, "transductive_finetuning": transductive_finetuning}


def embedded(
    encoder: Encoder, images: Collection, episodes: Episodes, journal: Journal
) -> EpisodeFeatures:
    """Return the features of just the images that the episodes use, with their rows renumbered."""
    augmentations, examples = encoder.config.inference.support_views, episodes.support.shape[1]
    parts: list[np.ndarray] = []
    places = []
    for rows, copies in ((episodes.support, augmentations), (episodes.rows[:, examples:], 0)):
        used, place = np.unique(rows, return_inverse=True)
        places.append(place.reshape(rows.shape) + sum(map(len, parts)))
        parts.append(embed(encoder, images.take(used), journal, copies))
    features = np.concatenate(parts)
    return EpisodeFeatures(
        features, episodes.with_rows(np.hstack(places)), digest(features), augmentations > 0
    )


@dataclass(frozen=True)
class _EachEpisode:
    """This runs costly work on each episode's images, and keeps the results in the journal."""

    encoder: Encoder
    images: Collection
    episodes: Episodes
    journal: Journal

    def _load(self, places: list[int]) -> tuple[np.ndarray, EpisodeImages]:
        """Return the pixels of one episode: its unlabeled set, perhaps empty, and all its parts."""
        one = self.episodes[np.array(places)]
        support, unlabeled, query = (
            self.encoder.pixels_of(self.images, rows[0])
            for rows in (one.support, one.unlabeled, one.query)
        )
        pool = unlabeled if len(unlabeled) else query
        return unlabeled, EpisodeImages(support, one.support_labels[0], pool, query)

    def run(
        self, title: str, section: str, work: Callable[[np.ndarray, EpisodeImages], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the result of `work` for each episode, and the seconds that it took."""
        config = self.encoder.config
        settings = settings_of(config, "seed", "augment", section)
        augmentations, rendering = config.inference.support_views, self.images.rendering.choices
        recipe = digest(title, self.encoder.fingerprint, settings, augmentations, rendering)
        keys = [
            digest(
                recipe, labels, self.episodes.query.shape[1], *map(self.images.content_digest, rows)
            )
            for rows, labels in zip(self.episodes.rows, self.episodes.support_labels, strict=True)
        ]

        def compute(loaded: tuple[np.ndarray, EpisodeImages]) -> list[np.ndarray]:
            result, seconds = without_compiling(lambda: work(*loaded))
            layout = [("result", result.dtype, result.shape), ("seconds", float)]
            return [np.array((result, seconds), layout)]

        by_key = self.journal.complete(keys, self._load, compute, 1, title, "episode")
        records = np.stack([by_key[key] for key in keys])
        return records["result"], records["seconds"]


def transferred(
    encoder: Encoder, images: Collection, episodes: Episodes, journal: Journal
) -> EpisodeFeatures:
    """Return each episode's features after a transfer on its unlabeled images (PTN).

    Every episode starts from the base weights. One with no unlabeled set transfers on its queries.
    """
    config, augmentations = encoder.config, encoder.config.inference.support_views

    def work(unlabeled: np.ndarray, episode: EpisodeImages) -> np.ndarray:
        pool = Collection(
            "an episode", [""] * len(episode.unlabeled), episode.unlabeled.__getitem__
        )
        # These pixels are framed already, and the encoder's own framing would zoom in again.
        embedder = Embedder(transfer.adapt(encoder, pool, central_square))
        support = embedder.examples(episode.support, augmentations, config.augment)
        features = np.vstack([support, embedder(np.vstack([unlabeled, episode.query]))])
        # Every episode stores its features, so float16 halves the room. Unit rows can't overflow.
        return (features / np.linalg.norm(features, axis=1, keepdims=True).clip(1e-12)).astype(
            np.float16
        )

    features, seconds = _EachEpisode(encoder, images, episodes, journal).run(
        "ptn", "transfer", work
    )
    rows = np.arange(episodes.rows.size).reshape(len(episodes), -1)
    features = features.reshape(rows.size, -1)
    return EpisodeFeatures(
        features, episodes.with_rows(rows), digest(features), augmentations > 0, seconds
    )


def fine_tuned(
    name: str, encoder: Encoder, images: Collection, episodes: Episodes, journal: Journal
) -> Score:
    """Return the scores of a baseline that fine-tunes the encoder in each episode."""
    each = _EachEpisode(encoder, images, episodes, journal)
    labels, seconds = each.run(name, name, lambda _, episode: FINE_TUNERS[name](encoder, episode))
    return Score(100 * (labels == episodes.query_labels).mean(1), seconds)
