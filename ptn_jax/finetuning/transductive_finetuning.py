"""Transductive fine-tuning (Dhillon et al., 2020): fit the support, and be sure of the queries.

The original puts its classifier on the base classes' logits. This one is on the features, so that
it works with any encoder.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ptn_jax.encoders.backbone import Forward
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.finetuning.imprinting import EpisodeImages, fit_and_predict, logits
from ptn_jax.system import devices
from ptn_jax.training import jobs
from ptn_jax.training.steps import Metrics, TrainState, descend


@dataclass(frozen=True)
class SupportAndEntropy:
    forward: Forward
    learning_rate: float

    @property
    def schedule(self) -> optax.Schedule:
        return optax.constant_schedule(self.learning_rate)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        return optax.adam(self.schedule)

    def step(self, state: TrainState, batch: dict) -> tuple[TrainState, Metrics]:
        def loss(state: TrainState) -> tuple[jax.Array, Any]:
            log_p = jax.nn.log_softmax(logits(self.forward, state, batch["images"] / 255))
            weights = batch["support_weights"] + batch["query_weights"] * jnp.exp(log_p)
            return -(weights * log_p).sum(-1).mean(), (state.batch_stats, {})

        return descend(loss, state, self.optimizer, devices.DEVICE_AXIS)


def transductive_finetuning(encoder: Encoder, episode: EpisodeImages) -> np.ndarray:
    settings, group = encoder.config.transductive_finetuning, devices.this_host()
    examples, queries = len(episode.support), len(episode.query)
    padding = -(examples + queries) % group.local_devices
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
    job = jobs.Job(
        trainer=SupportAndEntropy(encoder.forward, settings.learning_rate),
        group=group,
        steps=settings.steps,
        batch_at=lambda _: batch,
        rate_flag="--config.transductive_finetuning.learning_rate",
    )
    return fit_and_predict(encoder, episode, job)
