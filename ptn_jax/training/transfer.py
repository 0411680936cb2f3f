"""This module adapts an encoder to unlabeled images by the contrastive loss NT-Xent + λ·KL."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from ptn_jax.config import Augmentation, Transfer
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
    augmentation: Augmentation
    settings: Transfer
    steps: int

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
        first, second = (
            augment_each(keys_for(batch["seeds"], copy), batch["images"], self.augmentation)
            for copy in range(2)
        )
        settings, stage_of = self.settings, self.forward.stage_of
        weights = state.params["encoder"].items()
        frozen = {name: layer for name, layer in weights if stage_of(name) < settings.frozen_stages}

        @functools.wraps(self.forward.__call__)  # The step looks for an argument `key`.
        def forward(variables: Variables, *arguments: Any, **keywords: Any) -> Any:
            # As constants, the frozen stages need no backward pass.
            with_frozen = variables | {"params": variables["params"] | frozen}
            return self.forward(with_frozen, *arguments, **keywords)

        step = make_transfer_step(
            self.optimizer,
            devices.DEVICE_AXIS,
            temperature=settings.temperature,
            kl_weight=settings.kl_weight,
            forward=forward,
            freeze_statistics=settings.freeze_statistics,
            centre=settings.centre,
        )
        state, metrics = step(state, first, second)
        return state._replace(params={"encoder": state.params["encoder"] | frozen}), metrics


def transfer_job(
    encoder: Encoder,
    images: Collection,
    group: devices.DeviceGroup,
    framing: pixels.Framing | None = None,
) -> tuple[jobs.Job, TrainState]:
    """Return the job that transfers this encoder on a group of devices, and its first state."""
    config, settings = encoder.config, encoder.config.transfer
    stages = 1 + max(map(encoder.forward.stage_of, encoder.variables["params"]))
    if settings.frozen_stages >= stages:
        raise InputError(f"--config.transfer.frozen_stages must be under the {stages} stages.")
    size = jobs.fitted_batch(
        settings.batch_size, len(images), group, "--config.transfer.batch_size"
    )
    total = settings.epochs * (len(images) // size)
    total = min(total, settings.max_steps or total)

    def batch_at(step: int) -> dict:
        rows = group.share(rows_at(step, len(images), size, config.seed))
        return {
            "images": pixels.load(images, rows, encoder.image_size, framing or encoder.framing),
            "seeds": group.share(jobs.image_seeds(config.seed, step, size)),
        }

    job = jobs.Job(
        trainer=TransferTrainer(encoder.forward, config.augment, settings, total),
        group=group,
        steps=total,
        batch_at=batch_at,
        batch_size=size,
        rate_flag="--config.transfer.learning_rate",
    )
    return job, train_state(
        encoder.variables, job.trainer.optimizer, key=jax.random.key(config.seed)
    )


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


def adapt(encoder: Encoder, images: Collection, framing: pixels.Framing | None = None) -> Encoder:
    """Return the encoder after a short transfer, on this host alone and with no checkpoints."""
    state = jobs.train(*transfer_job(encoder, images, devices.this_host(), framing))
    return encoder.with_weights(state.params["encoder"], state.batch_stats)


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
