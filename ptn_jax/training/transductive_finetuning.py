"""Transductive fine-tuning (Dhillon et al., 2020): fit the support, and be sure of the queries.

The original puts its classifier on the base classes' logits. This one is on the features, so that
it works with any encoder.
"""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ptn_jax.encoders.backbone import Backbone
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.system import devices
from ptn_jax.training import steps
from ptn_jax.training.imprinting import EpisodeImages, fit_and_predict, logits


@dataclass(frozen=True)
class SupportAndEntropy:
    network: Backbone

    def __call__(self, params: Any, batch_stats: Any, batch: dict) -> tuple[jax.Array, Any]:
        log_p = jax.nn.log_softmax(logits(self.network, params, batch_stats, batch["images"] / 255))
        weights = batch["support_weights"] + batch["query_weights"] * jax.numpy.exp(log_p)
        return -(weights * log_p).sum(-1).mean(), (batch_stats, {})


def transductive_finetuning(encoder: Encoder, episode: EpisodeImages) -> np.ndarray:
    settings, team = encoder.config.transductive_finetuning, devices.this_host()
    examples, queries = len(episode.support), len(episode.query)
    padding = -(examples + queries) % team.local_devices
    size = examples + queries + padding
    # The weights make the loss a mean over the support plus a mean over the queries.
    support_weights = np.zeros((size, episode.support_labels.max() + 1), np.float32)
    support_weights[np.arange(examples), episode.support_labels] = size / examples
    query_weights = np.repeat([0, size / queries, 0], [examples, queries, padding])
    batch = {
        "images": np.resize(
            np.vstack([episode.support, episode.query]), (size, *episode.query.shape[1:])
        ),
        "support_weights": support_weights,
        "query_weights": query_weights[:, None].astype(np.float32),
    }
    job = steps.Job(
        SupportAndEntropy(encoder.network), team, settings.steps, lambda _: batch,
        lambda _: settings.learning_rate, steps.Adam(),
        "--config.transductive_finetuning.learning_rate",
    )  # fmt: skip
    return fit_and_predict(encoder, episode, job)
