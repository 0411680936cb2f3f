"""TransMatch (Yu et al., 2020): imprinted weights, then MixMatch (Berthelot et al., 2019).

The original also averages the weights over time, which is left out.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ptn_jax.config import Augmentation, TransMatch
from ptn_jax.data.augmentation import augment_each, keys_for
from ptn_jax.encoders.backbone import Forward
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.finetuning.imprinting import EpisodeImages, fit_and_predict, logits
from ptn_jax.system import devices
from ptn_jax.system.devices import DEVICE_AXIS
from ptn_jax.training import jobs, optimizers
from ptn_jax.training.steps import Metrics, TrainState, descend

_MOMENTUM = 0.9
_SHARPENING = 0.5  # T
_MIXUP = 0.75  # α


@dataclass(frozen=True)
class MixMatch:
    forward: Forward
    augmentation: Augmentation
    settings: TransMatch

    @property
    def schedule(self) -> optax.Schedule:
        return optax.constant_schedule(self.settings.learning_rate)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        return optimizers.sgd(self.schedule, _MOMENTUM, self.settings.weight_decay)

    def step(self, state: TrainState, batch: dict) -> tuple[TrainState, Metrics]:
        return descend(lambda state: self._loss(state, batch), state, self.optimizer, DEVICE_AXIS)

    def _loss(self, state: TrainState, batch: dict) -> tuple[jax.Array, Any]:
        size = len(batch["targets"])
        keys = jnp.concatenate([keys_for(batch["seeds"], view) for view in range(3)])
        images = jnp.concatenate([batch["support"], batch["unlabeled"], batch["unlabeled"]])
        views = augment_each(keys, images, self.augmentation)

        guesses = logits(self.forward, jax.lax.stop_gradient(state), views[size:])
        guess = jax.nn.softmax(guesses).reshape(2, size, -1).mean(0) ** (1 / _SHARPENING)
        guess /= guess.sum(-1, keepdims=True)
        targets = jnp.concatenate([batch["targets"], guess, guess])

        def mixed(own: jax.Array) -> jax.Array:
            """MixUp with partners from every device."""
            everyone = jax.lax.all_gather(jnp.stack(jnp.split(own, 3), 1), DEVICE_AXIS, tiled=True)
            partners = everyone.reshape(-1, *own.shape[1:])[batch["partners"].T.ravel()]
            kept = batch["kept"].T.reshape(-1, *[1] * (own.ndim - 1))
            return kept * own + (1 - kept) * partners

        scores, targets = logits(self.forward, state, mixed(views)), mixed(targets)
        labelled = optax.softmax_cross_entropy(scores[:size], targets[:size]).mean()
        consistency = ((jax.nn.softmax(scores[size:]) - targets[size:]) ** 2).mean()
        return labelled + self.settings.unlabeled_weight * consistency, (state.batch_stats, {})


def transmatch(encoder: Encoder, episode: EpisodeImages) -> np.ndarray:
    config, settings, group = encoder.config, encoder.config.transmatch, devices.this_host()
    size = -(-settings.batch_size // group.local_devices) * group.local_devices
    targets = np.eye(episode.support_labels.max() + 1, dtype=np.float32)[episode.support_labels]

    def batch_at(step: int) -> dict:
        rng = np.random.default_rng([config.seed, step])
        examples, kept = rng.integers(len(targets), size=size), rng.beta(_MIXUP, _MIXUP, (size, 3))
        return {
            "support": episode.support[examples],
            "targets": targets[examples],
            "unlabeled": rng.choice(episode.unlabeled, size),
            "seeds": jobs.image_seeds(config.seed, step, size),
            "partners": rng.permutation(3 * size).reshape(size, 3).astype(np.int32),
            "kept": np.maximum(kept, 1 - kept).astype(np.float32),
        }

    job = jobs.Job(
        trainer=MixMatch(encoder.forward, config.augment, settings),
        group=group,
        steps=settings.steps,
        batch_at=batch_at,
        rate_flag="--config.transmatch.learning_rate",
    )
    return fit_and_predict(encoder, episode, job)
