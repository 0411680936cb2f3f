"""Contrastive transfer: adapting an encoder to unlabeled images by NT-Xent + λ·KL."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import optax

from ptn_jax.config import Augmentation, Transfer
from ptn_jax.data import pixels
from ptn_jax.data.augmentation import augment_each, keys_for
from ptn_jax.data.batches import rows_at
from ptn_jax.data.collection import Collection
from ptn_jax.encoders.backbone import Forward
from ptn_jax.encoders.checkpoints import Checkpoint
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.weights import Variables
from ptn_jax.errors import InputError
from ptn_jax.system import devices
from ptn_jax.training import jobs, optimizers, resumable
from ptn_jax.training.steps import Metrics, TrainState, make_transfer_step, train_state


@dataclass(frozen=True)
class TransferTrainer:
    forward: Forward
    augmentation: Augmentation
    settings: Transfer
    steps: int

    @property
    def schedule(self) -> optax.Schedule:
        return optax.cosine_decay_schedule(self.settings.learning_rate, self.steps)

    @property
    def optimizer(self) -> optax.GradientTransformation:
        build = optimizers.BY_NAME[self.settings.optimizer]
        return build(self.schedule, self.settings.momentum, self.settings.weight_decay)

    def step(self, state: TrainState, batch: dict) -> tuple[TrainState, Metrics]:
        first, second = (
            augment_each(keys_for(batch["seeds"], view), batch["images"], self.augmentation)
            for view in range(2)
        )
        settings, stage_of = self.settings, self.forward.network.stage_of
        weights = state.params["encoder"].items()
        frozen = {name: own for name, own in weights if stage_of(name) < settings.frozen_stages}

        def forward(variables: Variables, *arguments: Any) -> tuple[jax.Array, Variables]:
            # As constants, the frozen stages need no backward pass.
            return self.forward(variables | {"params": variables["params"] | frozen}, *arguments)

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
    encoder: Encoder, images: Collection, group: devices.DeviceGroup
) -> tuple[jobs.Job, TrainState]:
    config, settings = encoder.config, encoder.config.transfer
    stages = 1 + max(map(encoder.network.stage_of, encoder.variables["params"]))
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
            "images": pixels.load(images, rows, encoder.image_size),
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
    return job, train_state(encoder.variables, job.trainer.optimizer)


def adapt(encoder: Encoder, images: Collection) -> Encoder:
    """A short transfer, on this host alone and with no checkpoints."""
    state = jobs.train(*transfer_job(encoder, images, devices.this_host()))
    return encoder.with_weights(state.params["encoder"], state.batch_stats)


def transfer(encoder: Encoder, images: Collection, workdir: Path) -> Checkpoint:
    """A transfer on the whole pod, which resumes from its checkpoints."""
    job, state = transfer_job(encoder, images, devices.pod())
    start = Checkpoint(
        stage="transfer",
        step=0,
        steps=job.steps,
        config=encoder.config,
        architecture=encoder.architecture,
        inputs={"--encoder": encoder.fingerprint, "--data": images.fingerprint},
        state=resumable.to_stored(state),
    )
    return resumable.run(workdir, job, start)
