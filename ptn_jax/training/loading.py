"""What `--encoder` names: a pretrained model, a folder of one, or a work folder of ours."""

import contextlib
import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ptn_jax.config import Config, override
from ptn_jax.data import pixels
from ptn_jax.data.collection import Collection
from ptn_jax.encoders import pretrained
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError
from ptn_jax.system import hosts
from ptn_jax.system.messages import warn
from ptn_jax.training import checkpoints

_SMALL, _USUAL, _LARGEST = 112, 224, 1024
_SAMPLED_IMAGES = 31


def suited_size(images: Collection) -> int:
    """224 px, at which the pretrained models learned, unless the images lack the detail for it."""
    sides = []
    for row in np.unique(np.linspace(0, len(images) - 1, _SAMPLED_IMAGES).astype(int)):
        with contextlib.suppress(InputError):  # it is reported when it is embedded
            sides.append(min(pixels.open_image(images.content(row), _USUAL).size))
    return _SMALL if sides and np.median(sides) <= _SMALL else _USUAL


def _from_workdir(workdir: Path) -> Encoder:
    checkpoint = checkpoints.latest(workdir)
    if checkpoint is None:
        raise InputError(
            f"--encoder={workdir} holds no ptn-jax checkpoint and no pretrained model. Give the "
            "--workdir of `ptn pretrain` or `ptn transfer`, or a folder with "
            f"{' and '.join(pretrained.FILES)}."
        )
    if checkpoint.step < checkpoint.steps:
        warn(f"{workdir} is unfinished: it is at step {checkpoint.step} of {checkpoint.steps}.")
    return checkpoint.encoder()


def _open(name: str, size: int) -> Encoder:
    path = Path(name).expanduser()
    if name and path.exists():
        is_model = (path / pretrained.FILES[0]).exists() and not checkpoints.exists(path)
        return pretrained.load(path, size) if is_model else _from_workdir(path)
    if name in pretrained.NAMES:
        return pretrained.load(pretrained.download(name), size)
    raise InputError(
        f"--encoder={name} does not exist, and is not a known model. "
        f"Give a work folder, or one of: {', '.join(pretrained.NAMES)}."
    )


def open_encoder(name: str, images: Collection, image_size: int | None = None) -> Encoder:
    """A checkpoint has its own image size. A pretrained model gets one that suits `images`."""
    if image_size is not None and not 8 <= image_size <= _LARGEST:
        raise InputError(f"--image_size must be from 8 to {_LARGEST}, not {image_size}.")
    encoder = hosts.on_lead(lambda: _open(name, image_size or suited_size(images)))
    if image_size is not None and image_size < encoder.architecture.get("patch", 0):
        raise InputError(f"--image_size={image_size} is smaller than one patch of {name}.")
    return configured(encoder, None, {"network.image_size": image_size or encoder.image_size})


def configured(encoder: Encoder, config: Config | None, changes: Mapping[str, object]) -> Encoder:
    """The encoder under other settings. The network stays the one that the weights belong to."""
    if fixed := sorted(changes.keys() & {"network.depth", "network.width"}):
        raise InputError(f"--config.{fixed[0]} is set by --encoder, and can't be changed.")
    config = dataclasses.replace(config or encoder.config, network=encoder.config.network)
    return dataclasses.replace(encoder, config=override(config, changes))
