"""Contrastive transfer: adapting an encoder to unlabeled images by NT-Xent + λ·KL."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from ptn_jax.config import Augmentation, Transfer
from ptn_jax.data import pixels
from ptn_jax.data.augmentation import augment, keys_for
from ptn_jax.data.batches import rows_at
from ptn_jax.data.collection import Collection
from ptn_jax.encoders.backbone import DEVICE_AXIS, Backbone, run
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.system import devices
from ptn_jax.training import resumable, steps
from ptn_jax.training.checkpoints import Checkpoint
from ptn_jax.training.losses import nt_xent, view_divergence


@dataclass(frozen=True)
class Contrastive:
    network: Backbone
    augmentation: Augmentation
    temperature: float
    kl_weight: float

    def __call__(self, params: Any, batch_stats: Any, batch: dict) -> tuple[jax.Array, Any]:
        keys = jnp.concatenate([keys_for(batch["seeds"], view) for view in range(2)])
        views = augment(keys, jnp.concatenate([batch["images"]] * 2), self.augmentation)
        features, batch_stats = run(self.network, params["encoder"], batch_stats, views)
        # Negatives come from every device.
        first, second = jax.lax.all_gather(jnp.split(features, 2), DEVICE_AXIS, tiled=True)
        contrast, kl = nt_xent(first, second, self.temperature), view_divergence(first, second)
        return contrast + self.kl_weight * kl, (batch_stats, {"nt_xent": contrast, "kl": kl})


def schedule(settings: Transfer, count: int, team: devices.Team) -> tuple[int, int]:
    """The batch size and the number of steps."""
    size = steps.fitted_batch(settings.batch_size, count, team, "--config.transfer.batch_size")
    total = settings.epochs * (count // size)
    return size, min(total, settings.max_steps or total)


def transfer_job(
    encoder: Encoder, images: Collection, team: devices.Team
) -> tuple[steps.Job, steps.State]:
    config, settings = encoder.config, encoder.config.transfer
    size, total = schedule(settings, len(images), team)

    def batch_at(step: int) -> dict:
        rows = team.share(rows_at(step, len(images), size, config.seed))
        return {
            "images": pixels.load(images, rows, encoder.image_size),
            "seeds": team.share(steps.image_seeds(config.seed, step, size)),
        }

    job = steps.Job(
        Contrastive(encoder.network, config.augment, settings.temperature, settings.kl_weight),
        team, total, batch_at, steps.cosine_rate(settings.learning_rate, total),
        steps.SGD(settings.momentum, settings.weight_decay), "--config.transfer.learning_rate",
    )  # fmt: skip
    params = {"encoder": encoder.variables["params"]}
    return job, job.optimiser.start(params, encoder.variables["batch_stats"])


def adapt(encoder: Encoder, images: Collection) -> Encoder:
    """A short transfer, on this host alone and with no checkpoints."""
    state = steps.train(*transfer_job(encoder, images, devices.this_host()))
    return encoder.with_weights(state.params["encoder"], state.batch_stats)


def transfer(encoder: Encoder, images: Collection, workdir: Path) -> Checkpoint:
    """A transfer on the whole pod, which resumes from its checkpoints."""
    job, state = transfer_job(encoder, images, devices.pod())
    inputs = {"--encoder": encoder.fingerprint, "--data": images.fingerprint}
    start = Checkpoint(
        "transfer", 0, job.steps, encoder.config, encoder.architecture, inputs, state._asdict()
    )
    return resumable.run(workdir, job, start)
