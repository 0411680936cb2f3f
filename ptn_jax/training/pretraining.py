"""Pre-training a WRN on the base classes, by cross-entropy."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from ptn_jax.config import Augmentation, Config, Pretraining
from ptn_jax.data import pixels
from ptn_jax.data.augmentation import augment, keys_for
from ptn_jax.data.batches import rows_at
from ptn_jax.data.collection import Collection, concatenate
from ptn_jax.data.splits import Splits
from ptn_jax.encoders.backbone import Backbone, run
from ptn_jax.encoders.encoder import build
from ptn_jax.errors import InputError
from ptn_jax.system import devices
from ptn_jax.training import resumable, steps
from ptn_jax.training.checkpoints import Checkpoint


@dataclass(frozen=True)
class CrossEntropy:
    network: Backbone
    augmentation: Augmentation

    def __call__(self, params: Any, batch_stats: Any, batch: dict) -> tuple[jax.Array, Any]:
        views = augment(keys_for(batch["seeds"]), batch["images"], self.augmentation)
        features, batch_stats = run(self.network, params["encoder"], batch_stats, views)
        logits = features @ params["head"]["kernel"] + params["head"]["bias"]
        loss = optax.softmax_cross_entropy_with_integer_labels(logits, batch["labels"]).mean()
        return loss, (batch_stats, {"accuracy": (logits.argmax(-1) == batch["labels"]).mean()})


def base_images(splits: Splits, settings: Pretraining) -> Collection:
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


def _optimiser(settings: Pretraining) -> steps.SGD:
    return steps.SGD(settings.momentum, settings.weight_decay)


def _he_normal(rng: np.random.Generator, path: Any, shape: Any) -> np.ndarray:
    name = path[-1].key
    if name != "kernel":
        return np.full(shape.shape, name in ("scale", "var"), np.float32)
    fan_out = shape.size // shape.shape[2]
    return rng.standard_normal(shape.shape, np.float32) * np.float32(2 / fan_out) ** 0.5


def initial_state(network: Backbone, config: Config, classes: int) -> steps.State:
    """Drawn by NumPy: compiling the initialisers would take longer than a small run."""
    size = config.network.image_size
    init = functools.partial(network.init_with_output, jax.random.key(0))
    features, shapes = jax.eval_shape(init, np.zeros((1, size, size, 3), np.float32))
    rng = np.random.default_rng(config.seed)
    variables = jax.tree.map_with_path(functools.partial(_he_normal, rng), shapes)
    kernel = 0.01 * rng.standard_normal((features.shape[-1], classes), np.float32)
    head = {"kernel": kernel, "bias": np.zeros(classes, np.float32)}
    params = {"encoder": variables["params"], "head": head}
    return _optimiser(config.pretrain).start(params, variables["batch_stats"])


def pretraining_job(network: Backbone, images: Collection, config: Config) -> steps.Job:
    settings, team, labels = config.pretrain, devices.pod(), images.require_labels()
    size = steps.fitted_batch(
        settings.batch_size, len(images), team, "--config.pretrain.batch_size"
    )
    epoch_steps = len(images) // size

    def batch_at(step: int) -> dict:
        rows = team.share(rows_at(step, len(images), size, config.seed))
        return {
            "images": pixels.load(images, rows, config.network.image_size),
            "labels": labels[rows].astype(np.int32),
            "seeds": team.share(steps.image_seeds(config.seed, step, size)),
        }

    def rate_at(step: int) -> float:
        decays = sum(step >= epoch * epoch_steps for epoch in settings.decay_epochs)
        return settings.learning_rate * settings.decay_factor**decays

    total = settings.epochs * epoch_steps
    return steps.Job(
        CrossEntropy(network, config.augment), team, min(total, settings.max_steps or total),
        batch_at, rate_at, _optimiser(settings), "--config.pretrain.learning_rate",
    )  # fmt: skip


def pretrain(config: Config, images: Collection, workdir: Path) -> Checkpoint:
    architecture = {"kind": "wrn", "depth": config.network.depth, "width": config.network.width}
    network = build(architecture, config.network.precision)
    job = pretraining_job(network, images, config)
    state = initial_state(network, config, len(images.class_names))._asdict()
    inputs = {"--data": images.fingerprint}
    start = Checkpoint("pretrain", 0, job.steps, config, architecture, inputs, state)
    return resumable.run(workdir, job, start)
