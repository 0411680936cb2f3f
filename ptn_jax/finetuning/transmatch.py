"""TransMatch (Yu et al., 2020) starts from prototypes, and runs MixMatch (Berthelot et al., 2019).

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
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.wrn import wrn_forward
from ptn_jax.finetuning.imprinting import EpisodeImages, fit_and_predict, logits
from ptn_jax.system import devices
from ptn_jax.system.devices import DEVICE_AXIS
from ptn_jax.training import jobs, optimizers
from ptn_jax.training.steps import ForwardFunction, Images, Metrics, Step, TrainState, descend


def make_transmatch_step(
    optimizer: optax.GradientTransformation,
    axis_name: str | None = None,
    *,
    forward: ForwardFunction = wrn_forward,
    unlabeled_weight: float = TransMatch.unlabeled_weight,
    sharpness: float = TransMatch.sharpness,
    guess_temperature: float = TransMatch.guess_temperature,
) -> Step:
    """Return a step of TransMatch's MixMatch, a baseline for Algorithm 1's lines 2–20.

        ℓ = cross-entropy of the mixed examples  +  γ · mean (p − guess)² of the mixed unlabeled

    Args:
        optimizer: any optax optimiser.
        axis_name: the axis of the `pmap` that will run the step, if any. MixUp then spans it.
        forward: the encoder, with the signature of `wrn_forward`.
        unlabeled_weight: γ.
        sharpness: the factor from the cosines with the head's rows to the logits.
        guess_temperature: T. A guess is the mean probability of two augmentations, to the 1 / T.

    Returns:
        `step(state, examples, targets, first, second, partners, kept)` → `(state, {"loss",
        "gradient_norm"})`. The state's head is C × d, and starts as the `prototypes`. There are n
        augmented `examples` with one-hot `targets`, and two augmentations of n unlabeled images.
        `partners` and `kept` are n × 3, a column for each of the three: image i of column j, whose
        number is 3i + j, keeps that share of itself and takes the rest from that partner.
    """

    def step(
        state: TrainState,
        examples: Images,
        targets: jax.Array,
        first: Images,
        second: Images,
        partners: jax.Array,
        kept: jax.Array,
    ) -> tuple[TrainState, Metrics]:
        size, images = len(targets), jnp.concatenate([examples, first, second])
        guesses = jax.nn.softmax(logits(forward, state, images[size:], sharpness))
        guess = guesses.reshape(2, size, -1).mean(0) ** (1 / guess_temperature)
        guess /= guess.sum(-1, keepdims=True)

        def mixed(rows: jax.Array) -> jax.Array:
            numbered = jnp.stack(jnp.split(rows, 3), 1)
            if axis_name is not None:
                numbered = jax.lax.all_gather(numbered, axis_name, tiled=True)
            others = numbered.reshape(-1, *rows.shape[1:])[partners.T.ravel()]
            shares = kept.T.reshape(-1, *[1] * (rows.ndim - 1))
            return shares * rows + (1 - shares) * others

        inputs, wanted = mixed(images), mixed(jnp.concatenate([targets, guess, guess]))

        def loss(state: TrainState) -> tuple[jax.Array, Any]:
            scores = logits(forward, state, inputs, sharpness)
            labelled = optax.softmax_cross_entropy(scores[:size], wanted[:size]).mean()
            consistency = ((jax.nn.softmax(scores[size:]) - wanted[size:]) ** 2).mean()
            return labelled + unlabeled_weight * consistency, (state.batch_stats, {})

        return descend(loss, state, optimizer, axis_name)

    return step


@dataclass(frozen=True)
class MixMatch:
    """This trainer augments examples and unlabeled images, and takes a step of MixMatch."""

    forward: ForwardFunction
    augmentation: Augmentation
    settings: TransMatch

    @property
    def schedule(self) -> optax.Schedule:
        """Return the learning rate, which is constant."""
        return optax.constant_schedule(self.settings.learning_rate)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        """Return SGD at that rate, with momentum and weight decay."""
        return optimizers.sgd(self.schedule, self.settings.momentum, self.settings.weight_decay)

    def step(self, state: TrainState, batch: dict) -> tuple[TrainState, Metrics]:
        """Return the state and the metrics after one batch of uint8 images."""
        keys = jnp.concatenate([keys_for(batch["seeds"], copy) for copy in range(3)])
        images = jnp.concatenate([batch["support"], batch["unlabeled"], batch["unlabeled"]])
        examples, first, second = jnp.split(augment_each(keys, images, self.augmentation), 3)
        step = make_transmatch_step(
            self.optimizer,
            DEVICE_AXIS,
            forward=self.forward,
            unlabeled_weight=self.settings.unlabeled_weight,
            sharpness=self.settings.sharpness,
            guess_temperature=self.settings.guess_temperature,
        )
        return step(
            state, examples, batch["targets"], first, second, batch["partners"], batch["kept"]
        )


def transmatch(encoder: Encoder, episode: EpisodeImages) -> np.ndarray:
    """Return the queries' labels after MixMatch on one episode."""
    config, settings, group = encoder.config, encoder.config.transmatch, devices.this_host()
    size = -(-settings.batch_size // group.local_devices) * group.local_devices
    targets = np.eye(episode.support_labels.max() + 1, dtype=np.float32)[episode.support_labels]

    def batch_at(step: int) -> dict:
        rng = np.random.default_rng([config.seed, step])
        examples = rng.integers(len(targets), size=size)
        kept = rng.beta(settings.mixup, settings.mixup, (size, 3))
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
