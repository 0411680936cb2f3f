"""This module pre-trains a network on the base classes, by cross-entropy."""

import collections
import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ptn_jax.config import Augmentation, Config, Pretraining
from ptn_jax.data import pixels
from ptn_jax.data.augmentation import augment_each, keys_for
from ptn_jax.data.batches import rows_at
from ptn_jax.data.collection import Collection, concatenate
from ptn_jax.data.splits import Splits
from ptn_jax.encoders.backbone import Forward, he_normal
from ptn_jax.encoders.checkpoints import Checkpoint
from ptn_jax.encoders.encoder import Encoder, build
from ptn_jax.encoders.learnt import Learnt
from ptn_jax.encoders.user_network import UserForward
from ptn_jax.errors import InputError
from ptn_jax.system import devices
from ptn_jax.training import jobs, optimizers, resumable, rotation
from ptn_jax.training.steps import Metrics, TrainState, head_from, make_pretrain_step, train_state

Validator = Callable[[Encoder], dict[str, float]]


@dataclass(frozen=True)
class Pretrainer:
    """This trainer augments a batch of base images, and takes a step on their cross-entropy."""

    forward: Forward | UserForward
    augmentation: Augmentation
    settings: Pretraining
    epoch_steps: int

    @property
    def _decay(self) -> optax.Schedule:
        """Return the learning rate's schedule without the warm-up."""
        settings = self.settings
        if settings.schedule == "cosine":
            steps = max(settings.epochs * self.epoch_steps, 1)
            return optax.cosine_decay_schedule(settings.learning_rate, steps)
        scales = {
            epoch * self.epoch_steps: settings.decay_factor**times
            for epoch, times in collections.Counter(settings.decay_epochs).items()
        }
        return optax.piecewise_constant_schedule(settings.learning_rate, scales)

    @property
    def schedule(self) -> optax.Schedule:
        """Return the learning rate by step: its decay, scaled down during any warm-up."""
        decay, warmup = self._decay, max(self.settings.warmup_epochs * self.epoch_steps, 1)
        return lambda step: decay(step) * jnp.minimum((step + 1) / warmup, 1)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        """Return the optimiser that the settings name."""
        build = optimizers.BY_NAME[self.settings.optimizer]
        return build(self.schedule, self.settings.momentum, self.settings.weight_decay)

    def _rotation_loss(self, turns: jax.Array, params: Any, features: jax.Array) -> jax.Array:
        head = params["head"]["rotation"]
        return self.settings.rotation_weight * rotation.loss(head, features, turns)

    def step(self, state: TrainState, batch: dict) -> tuple[TrainState, Metrics]:
        """Return the state and the metrics after one batch of uint8 images."""
        settings, keys = self.settings, keys_for(batch["seeds"])
        augmented = augment_each(keys, batch["images"], self.augmentation, settings.crop_size)
        further_loss = None
        if settings.rotation_weight:
            augmented, turns = rotation.turned(keys_for(batch["seeds"], copy=1), augmented)
            further_loss = functools.partial(self._rotation_loss, turns)
        step = make_pretrain_step(
            self.optimizer,
            devices.DEVICE_AXIS,
            forward=self.forward,
            label_smoothing=settings.label_smoothing,
            further_loss=further_loss,
        )
        return step(state, augmented, batch["labels"])


def base_images(splits: Splits, settings: Pretraining) -> Collection:
    """Return the images to pre-train on: the train split, and the validation split if fused."""
    if "train" not in splits and len(splits) > 1:
        raise InputError(f"--data has no train split, only {' and '.join(splits)}. Give --split.")
    parts = [splits.get("train") or next(iter(splits.values()))]
    if settings.fuse_validation and {"train", "val"} <= set(splits):
        parts.append(splits["val"])
    images = concatenate(parts)
    images.require_labels()
    if len(images.class_names) < 2:
        raise InputError(f"{images.source} has one class. Pre-training needs two or more.")
    return images


def _normal(seed: int, count: int) -> np.ndarray:
    """Return standard normal draws from NumPy, so that a seed's weights don't change with JAX."""
    return np.random.default_rng(seed).standard_normal(count, np.float32)


def _untrained_head(encoder: Encoder, classes: int) -> dict[str, Any]:
    """Return the classifiers' first weights, from the seed's draws after the encoder's."""
    kernels = [leaf for leaf in jax.tree.leaves(encoder.variables) if leaf.ndim > 1]
    features = encoder.feature_count(encoder.config.pretrain.crop_size)
    used = sum(kernel.size for kernel in kernels)
    draws = _normal(encoder.config.seed, used + features * classes)[used:]
    head: dict[str, Any] = head_from(draws.reshape(features, classes))
    if encoder.config.pretrain.rotation_weight:
        head["rotation"] = head_from(np.zeros((features, rotation.TURNS), np.float32))
    return head


def untrained(config: Config, user_forward: UserForward | None = None) -> Encoder:
    """Return the config's network, or else the user's own, with weights that the seed decides."""
    if user_forward:
        size = config.network.image_size
        user_forward.check(size)
        variables = jax.device_get(
            jax.jit(user_forward.init, static_argnums=1)(jax.random.key(config.seed), size)
        )
        user_forward.check(config.pretrain.crop_size or size, variables)
        described = {"kind": "user", "network": user_forward.reference}
        return Encoder(described, variables, config, user_forward=user_forward)
    network, normal = config.network, functools.partial(_normal, config.seed)
    smallest = min(network.image_size, config.pretrain.crop_size or network.image_size)
    if smallest < network.stem_stride:
        raise InputError(
            f"--config.network.stem_stride={network.stem_stride} is more than the {smallest} "
            "pixels that an image or its crop has. Lower it."
        )
    architecture: dict[str, Any] = {"kind": network.kind}
    if network.kind == "wrn":
        architecture |= {"depth": network.depth, "width": network.width}
        if network.stem_stride > 1:
            architecture["stem_stride"] = network.stem_stride
    return Encoder(architecture, he_normal(normal, build(architecture, "float32")), config)


def pretraining_job(
    encoder: Encoder, images: Collection, validate: Validator | None = None
) -> tuple[jobs.Job, TrainState]:
    """Return the job that pre-trains this encoder on the whole pod, and its first state."""
    config, settings = encoder.config, encoder.config.pretrain
    if settings.rotation_weight and config.augment.turns:
        raise InputError(
            "--config.pretrain.rotation_weight needs upright images, and --config.augment.turns "
            "turns them at random. Set the first to 0, or the second to false."
        )
    group, labels = devices.pod(), images.require_labels()
    size = jobs.fitted_batch(
        settings.batch_size, len(images), group, "--config.pretrain.batch_size"
    )
    epoch_steps = len(images) // size
    total = settings.epochs * epoch_steps
    load = pixels.remembering(images, encoder.image_size, config.pixel_cache)

    def batch_at(step: int) -> dict:
        rows = group.share(rows_at(step, len(images), size, config.seed))
        return {
            "images": load(rows),
            "labels": labels[rows].astype(np.int32),
            "seeds": group.share(jobs.image_seeds(config.seed, step, size)),
        }

    steps = min(total, settings.max_steps or total)

    def validated(replicated: TrainState) -> Metrics:
        state = devices.unreplicate(replicated)
        trained = encoder.with_weights(state.params["encoder"], state.batch_stats)
        return validate(trained) if validate else {}

    job = jobs.Job(
        trainer=Pretrainer(encoder.forward, config.augment, settings, epoch_steps),
        group=group,
        steps=steps,
        batch_at=batch_at,
        validate=validated if validate else None,
        epoch_steps=epoch_steps,
        rate_flag="--config.pretrain.learning_rate",
    )
    head = _untrained_head(encoder, len(images.class_names))
    return job, train_state(encoder.variables, job.trainer.optimizer, head)


def pretrain(
    config: Config,
    images: Collection,
    workdir: Path,
    validate: Validator | None = None,
    user_forward: UserForward | None = None,
) -> Checkpoint:
    """Train on the whole pod, or resume from the work folder, and return the last checkpoint."""
    encoder = untrained(config, user_forward)
    job, state = pretraining_job(encoder, images, validate)
    start = Checkpoint(
        stage="pretrain",
        step=0,
        steps=job.steps,
        config=config,
        architecture=encoder.architecture,
        inputs={"--data": images.fingerprint, **encoder.code_inputs},
        state=resumable.to_stored(state),
        learnt=Learnt.from_labels(images),
    )
    return resumable.run(workdir, job, start)
