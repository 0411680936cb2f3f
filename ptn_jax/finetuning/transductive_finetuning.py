"""Transductive fine-tuning (Dhillon et al., 2020) fits the support, with confident queries.

The original puts its classifier on the base classes' logits. This one is on the features, so that
it works with any encoder.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ptn_jax.config import Finetuning
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.wrn import wrn_forward
from ptn_jax.finetuning.imprinting import EpisodeImages, fit_and_predict, logits
from ptn_jax.system import devices
from ptn_jax.training import jobs
from ptn_jax.training.steps import ForwardFunction, Images, Metrics, Step, TrainState, descend


def make_transductive_finetuning_step(
    optimizer: optax.GradientTransformation,
    axis_name: str | None = None,
    *,
    forward: ForwardFunction = wrn_forward,
    sharpness: float = Finetuning.sharpness,
) -> Step:
    """Return a step of transductive fine-tuning, a baseline for Algorithm 1's lines 2–20.

        ℓ = mean over examples of −log p[y]  +  mean over queries of −Σ p log p

    Args:
        optimizer: any optax optimiser.
        axis_name: the axis of the `pmap` that will run the step, if any.
        forward: the encoder, with the signature of `wrn_forward`.
        sharpness: the factor from the cosines with the head's rows to the logits.

    Returns:
        `step(state, images, targets, is_query)` → `(state, {"loss", "gradient_norm"})`. The state's
        head is C × d, and starts as the `prototypes`. `targets` is n × C: one-hot for an example,
        and zeros for a query or for padding.
    """

    def share(is_member: jax.Array) -> jax.Array:
        fraction = is_member.mean(dtype=jnp.float32)
        return fraction if axis_name is None else jax.lax.pmean(fraction, axis_name)

    def step(
        state: TrainState, images: Images, targets: jax.Array, is_query: jax.Array
    ) -> tuple[TrainState, Metrics]:
        def loss(state: TrainState) -> tuple[jax.Array, Any]:
            log_p = jax.nn.log_softmax(logits(forward, state, images, sharpness))
            of_examples = targets / share(targets.any(1))
            of_queries = is_query[:, None] * jnp.exp(log_p) / share(is_query)
            return -((of_examples + of_queries) * log_p).sum(-1).mean(), (state.batch_stats, {})

        return descend(loss, state, optimizer, axis_name)

    return step


@dataclass(frozen=True)
class SupportAndEntropy:
    """This trainer takes steps of transductive fine-tuning on a whole episode at once."""

    forward: ForwardFunction
    settings: Finetuning

    @property
    def schedule(self) -> optax.Schedule:
        """Return the learning rate, which is constant."""
        return optax.constant_schedule(self.settings.learning_rate)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        """Return Adam at that rate."""
        return optax.adam(self.schedule)

    def step(self, state: TrainState, batch: dict) -> tuple[TrainState, Metrics]:
        """Return the state and the metrics after one step on the episode's uint8 images."""
        step = make_transductive_finetuning_step(
            self.optimizer,
            devices.DEVICE_AXIS,
            forward=self.forward,
            sharpness=self.settings.sharpness,
        )
        return step(state, batch["images"] / 255, batch["targets"], batch["is_query"])


def transductive_finetuning(encoder: Encoder, episode: EpisodeImages) -> np.ndarray:
    """Return the queries' labels after fine-tuning the encoder on one episode."""
    settings, group = encoder.config.transductive_finetuning, devices.this_host()
    examples, queries = len(episode.support), len(episode.query)
    padding = -(examples + queries) % group.local_devices
    size = examples + queries + padding
    targets = np.zeros((size, episode.support_labels.max() + 1), np.float32)
    targets[np.arange(examples), episode.support_labels] = 1
    batch = {
        "images": np.resize(
            np.vstack([episode.support, episode.query]), (size, *episode.query.shape[1:])
        ),
        "targets": targets,
        "is_query": np.repeat([False, True, False], [examples, queries, padding]),
    }
    job = jobs.Job(
        trainer=SupportAndEntropy(encoder.forward, settings),
        group=group,
        steps=settings.steps,
        batch_at=lambda _: batch,
        rate_flag="--config.transductive_finetuning.learning_rate",
    )
    return fit_and_predict(encoder, episode, job)
