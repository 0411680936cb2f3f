"""This module adapts an encoder to unlabeled images by the contrastive loss NT-Xent + λ·KL."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from ptn_jax.config import Config, Transfer
from ptn_jax.data import pixels
from ptn_jax.data.augmentation import augment_each, keys_for
from ptn_jax.data.batches import rows_at
from ptn_jax.data.collection import Collection
from ptn_jax.encoders import checkpoints
from ptn_jax.encoders.backbone import Forward
from ptn_jax.encoders.checkpoints import Checkpoint
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.user_network import UserForward
from ptn_jax.encoders.weights import Variables
from ptn_jax.errors import InputError
from ptn_jax.system import devices, hosts
from ptn_jax.training import jobs, optimizers, resumable
from ptn_jax.training.steps import Metrics, TrainState, make_transfer_step, train_state

_DEFAULT_SHARE = 0.25
_IMAGES_OF_AN_EPISODE = 16  # A class needs one example and 15 queries.


@dataclass(frozen=True)
class TransferTrainer:
    """This trainer augments each image twice, and takes a step that draws the two together."""

    forward: Forward | UserForward
    settings: Transfer
    steps: int
    axis_name: str | None = devices.DEVICE_AXIS  # With none, each device trains a network alone.

    @property
    def schedule(self) -> optax.Schedule:
        """Return the learning rate by step, which falls along a cosine over the whole run."""
        return optax.cosine_decay_schedule(self.settings.learning_rate, self.steps)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        """Return the optimiser that the settings name."""
        build = optimizers.BY_NAME[self.settings.optimizer]
        return build(self.schedule, self.settings.momentum, self.settings.weight_decay)

    def step(self, state: TrainState, batch: dict) -> tuple[TrainState, Metrics]:
        """Return the state and the metrics after one batch. Frozen stages stay as they are."""
        settings, stage_of = self.settings, self.forward.stage_of
        first, second = (
            augment_each(keys_for(batch["seeds"], copy), batch["images"], settings.augment)
            for copy in range(2)
        )
        weights = state.params["encoder"].items()
        frozen = {name: layer for name, layer in weights if stage_of(name) < settings.frozen_stages}

        @functools.wraps(self.forward.__call__)  # The step looks for an argument `key`.
        def forward(variables: Variables, *arguments: Any, **keywords: Any) -> Any:
            # As constants, the frozen stages need no backward pass.
            with_frozen = variables | {"params": variables["params"] | frozen}
            return self.forward(with_frozen, *arguments, **keywords)

        step = make_transfer_step(
            self.optimizer,
            self.axis_name,
            temperature=settings.temperature,
            kl_weight=settings.kl_weight,
            forward=forward,
            freeze_statistics=settings.freeze_statistics,
            centre=settings.centre,
        )
        state, metrics = step(state, first, second)
        return state._replace(params={"encoder": state.params["encoder"] | frozen}), metrics


def _batches(
    config: Config, count: int, group: devices.DeviceGroup
) -> tuple[int, Callable[[int], tuple[np.ndarray, np.ndarray]]]:
    """Return the number of steps, and a function from a step to its rows and their seeds."""
    settings, sharers = config.transfer, len(group.devices)
    size = jobs.fitted_batch(settings.batch_size, count, group, "--config.transfer.batch_size")
    left_over = count % size if settings.keep_last_batch else 0
    # An image needs a negative, and the devices equal parts, so a few images may be read twice.
    last_size = left_over and math.ceil(max(left_over, 2) / sharers) * sharers
    steps = settings.epochs * (count // size + bool(last_size))

    def rows_and_seeds(step: int) -> tuple[np.ndarray, np.ndarray]:
        rows = rows_at(step, count, size, config.seed, last_size)
        return rows, jobs.image_seeds(config.seed, step, len(rows))

    return min(steps, settings.max_steps or steps), rows_and_seeds


def _job(
    encoder: Encoder,
    group: devices.DeviceGroup,
    steps: int,
    batch_at: Callable[[int], dict],
    axis_name: str | None,
) -> tuple[jobs.Job, TrainState]:
    """Return the job that transfers this encoder on these batches, and its first state."""
    settings = encoder.config.transfer
    stages = 1 + max(map(encoder.forward.stage_of, encoder.variables["params"]))
    # With every stage frozen, the transfer still updates the batch statistics: that is a control.
    updates_statistics = bool(encoder.variables["batch_stats"]) and not settings.freeze_statistics
    if settings.frozen_stages >= stages + updates_statistics:
        raise InputError(
            f"--config.transfer.frozen_stages must be under {stages + updates_statistics}, "
            f"since the network has {stages} stages and something has to change."
        )
    job = jobs.Job(
        trainer=TransferTrainer(encoder.forward, settings, steps, axis_name),
        group=group,
        steps=steps,
        batch_at=batch_at,
        rate_flag="--config.transfer.learning_rate",
    )
    key = jax.random.key(encoder.config.seed)
    return job, train_state(encoder.variables, job.trainer.optimizer, key=key)


def transfer_job(
    encoder: Encoder, images: Collection, group: devices.DeviceGroup
) -> tuple[jobs.Job, TrainState]:
    """Return the job that transfers this encoder on a group of devices, and its first state."""
    config = encoder.config
    steps, rows_and_seeds = _batches(config, len(images), group)
    load = pixels.remembering(images, encoder.image_size, config.pixel_cache, encoder.framing)

    def batch_at(step: int) -> dict:
        rows, seeds = map(group.share, rows_and_seeds(step))
        return {"images": load(rows), "seeds": seeds}

    return _job(encoder, group, steps, batch_at, devices.DEVICE_AXIS)


def resumed(config: Config, workdir: Path) -> Config:
    """Return a named config, as it was when it started the run in this folder.

    A run of release 0.3.0 shared pre-training's augmentation, and had only whole batches.
    """
    started, _, _ = hosts.on_lead(lambda: checkpoints.recorded(workdir)) or (config, None, None)
    if started.transfer.keep_last_batch or started.transfer.augment != started.augment:
        return config
    then = dataclasses.replace(config.transfer, augment=config.augment, keep_last_batch=False)
    return dataclasses.replace(config, transfer=then)


def chosen_images(images: Collection, share: float | None, seed: int, workdir: Path) -> Collection:
    """Return the share of each class that a transfer trains on. Episodes leave those images out.

    By default that is a quarter, or all of data from which no episode could be drawn anyway. A run
    that was started on all the images goes on with them.
    """
    if share is not None and not 0 < share <= 1:
        raise InputError(f"--share must be above 0 and at most 1, not {share}.")
    labels = np.zeros(len(images), int) if images.labels is None else images.labels
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    sizes = np.array([len(rows) for rows in members])
    if share is not None:
        counts = np.ceil(share * sizes)
    else:
        _, _, inputs = hosts.on_lead(lambda: checkpoints.recorded(workdir)) or (None, None, {})
        has_episodes = len(sizes) > 1 and sizes.min() > _IMAGES_OF_AN_EPISODE
        if not has_episodes or inputs.get("--data") == images.fingerprint:
            return images
        counts = np.minimum(sizes * _DEFAULT_SHARE, sizes - _IMAGES_OF_AN_EPISODE)
    rng = np.random.default_rng([seed, 2**31])
    parts = [rng.permutation(rows)[: int(n)] for rows, n in zip(members, counts, strict=True)]
    return images.take(np.sort(np.concatenate(parts)))


def adapt(encoder: Encoder, images: Collection) -> Encoder:
    """Return the encoder after a short transfer, on this host alone and with no checkpoints."""
    state = jobs.train(*transfer_job(encoder, images, devices.this_host()))
    return encoder.with_weights(state.params["encoder"], state.batch_stats)


def adapt_to_each(encoder: Encoder, pools: Sequence[np.ndarray]) -> list[Encoder]:
    """Return an encoder for each pool of framed pixels. Each pool gets one of this host's devices.

    The pools are of one size. A device would be nearly idle with a part of one pool's batch.
    """
    group = devices.this_host()
    steps, rows_and_seeds = _batches(encoder.config, len(pools[0]), group.first(1))

    def batch_at(step: int) -> dict:
        rows, seeds = rows_and_seeds(step)
        images = np.concatenate([pool[rows] for pool in pools])
        return {"images": images, "seeds": np.tile(seeds, (len(pools), 1))}

    states = jobs.final_states(*_job(encoder, group.first(len(pools)), steps, batch_at, None))
    weights = jax.device_get((states.params["encoder"], states.batch_stats))
    return [
        encoder.with_weights(*jax.tree.map(operator.itemgetter(device), weights))
        for device in range(len(pools))
    ]


def transfer(encoder: Encoder, images: Collection, workdir: Path) -> Checkpoint:
    """Transfer on the whole pod, or resume from the work folder, and return the last checkpoint."""
    job, state = transfer_job(encoder, images, devices.pod())
    start = Checkpoint(
        stage="transfer",
        step=0,
        steps=job.steps,
        config=encoder.config,
        architecture=encoder.architecture,
        inputs={
            "--encoder": encoder.fingerprint,
            "--data": images.fingerprint,
            **encoder.code_inputs,
        },
        state=resumable.to_stored(state),
        learnt=encoder.learnt.after_transfer(images),
    )
    return resumable.run(workdir, job, start)
