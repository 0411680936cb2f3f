"""This module embeds the images of episodes, and runs the methods that train in each episode."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ptn_jax.config import settings_of
from ptn_jax.data.collection import Collection
from ptn_jax.encoders.embedding import Averaging, Embedder, embed
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.runner import EpisodeFeatures
from ptn_jax.evaluation.statistics import Score
from ptn_jax.finetuning.imprinting import EpisodeImages
from ptn_jax.finetuning.transductive_finetuning import transductive_finetuning
from ptn_jax.finetuning.transmatch import transmatch
from ptn_jax.system import devices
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
    for rows, are_examples in ((episodes.support, True), (episodes.rows[:, examples:], False)):
        used, place = np.unique(rows, return_inverse=True)
        places.append(place.reshape(rows.shape) + sum(map(len, parts)))
        parts.append(embed(encoder, images.take(used), journal, are_examples=are_examples))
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

    def _load(self, place: int) -> EpisodeImages:
        """Return an episode's pixels. One with no unlabeled set has its queries in that place."""
        one = self.episodes[np.array([place])]
        support, unlabeled, query = (
            self.encoder.pixels_of(self.images, rows[0])
            for rows in (one.support, one.unlabeled, one.query)
        )
        pool = unlabeled if len(unlabeled) else query
        return EpisodeImages(support, one.support_labels[0], pool, query)

    def run(
        self,
        title: str,
        section: str,
        work: Callable[[list[EpisodeImages]], list[np.ndarray]],
        at_once: int = 1,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each episode's result, and its share of the seconds that `work` took."""
        config = self.encoder.config
        settings = settings_of(config, "seed", "augment", section)
        if config.inference.crops:
            settings["inference.crops"] = config.inference.crops
        augmentations, rendering = config.inference.support_views, self.images.rendering.choices
        recipe = digest(title, self.encoder.fingerprint, settings, augmentations, rendering)
        keys = [
            digest(
                recipe, labels, self.episodes.query.shape[1], *map(self.images.content_digest, rows)
            )
            for rows, labels in zip(self.episodes.rows, self.episodes.support_labels, strict=True)
        ]

        def load(places: list[int]) -> list[EpisodeImages]:
            return [self._load(place) for place in places]

        def compute(loaded: list[EpisodeImages]) -> list[np.ndarray]:
            results, seconds = without_compiling(lambda: work(loaded))
            layout = [("result", results[0].dtype, results[0].shape), ("seconds", float)]
            return [np.array((result, seconds / len(loaded)), layout) for result in results]

        by_key = self.journal.complete(keys, load, compute, at_once, title, "episode")
        records = np.stack([by_key[key] for key in keys])
        return records["result"], records["seconds"]


def transferred(
    encoder: Encoder, images: Collection, episodes: Episodes, journal: Journal
) -> EpisodeFeatures:
    """Return each episode's features after a transfer on its unlabeled images (PTN).

    Every episode starts from the base weights. One with no unlabeled set transfers on its queries.
    """
    config, augmentations = encoder.config, encoder.config.inference.support_views

    def features_by(adapted: Encoder, episode: EpisodeImages) -> np.ndarray:
        embedder, unlabeled = Embedder(adapted), episode.unlabeled[: episodes.unlabeled.shape[1]]
        support = embedder.averaged(episode.support, Averaging.of(config, are_examples=True))
        others = embedder.averaged(np.vstack([unlabeled, episode.query]), Averaging.of(config))
        features = np.vstack([support, others])
        # Every episode stores its features, so float16 halves the room. Unit rows can't overflow.
        lengths = np.linalg.norm(features, axis=1, keepdims=True).clip(1e-12)
        return (features / lengths).astype(np.float16)

    def work(loaded: list[EpisodeImages]) -> list[np.ndarray]:
        adapted = transfer.adapt_to_each(encoder, [episode.unlabeled for episode in loaded])
        return list(map(features_by, adapted, loaded))

    each = _EachEpisode(encoder, images, episodes, journal)
    features, seconds = each.run("ptn", "transfer", work, devices.this_host().local_devices)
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
    labels, seconds = each.run(name, name, lambda loaded: [FINE_TUNERS[name](encoder, *loaded)])
    return Score(100 * (labels == episodes.query_labels).mean(1), seconds)
