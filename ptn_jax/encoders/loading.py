"""This module opens what `--encoder` names: a pretrained model, a PyTorch file or our own run."""

import contextlib
import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.config import Config, flatten, override
from ptn_jax.data.collection import Collection
from ptn_jax.data.images import decoding
from ptn_jax.encoders import checkpoints, hub, pretrained, shared_checkpoints
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError
from ptn_jax.system import buckets, hosts, user_code
from ptn_jax.system.messages import say, warn

_SMALL_SIZE, _USUAL_SIZE, _LARGEST_SIZE = 112, 224, 1024
_SAMPLED_IMAGES = 31
_FIXED_BY_WEIGHTS = ("kind", "depth", "width")


def suited_size(images: Collection | None) -> int:
    """Return 224 px, the pretrained models' size, or 112 px if most images are no larger."""
    if not images:
        return _USUAL_SIZE
    sides = []
    for row in np.unique(np.linspace(0, len(images) - 1, _SAMPLED_IMAGES).astype(int)):
        with contextlib.suppress(InputError):  # A bad image is reported when it is embedded.
            sides.append(decoding.shorter_side(images.content(row)))
    return _SMALL_SIZE if sides and np.median(sides) <= _SMALL_SIZE else _USUAL_SIZE


def _from_workdir(workdir: Path) -> Encoder:
    """Return the encoder in a work folder or a checkpoint, and warn if its run is unfinished."""
    if not (checkpoints.exists(workdir) or checkpoints.is_one(workdir)):
        raise InputError(
            f"--encoder={workdir} holds no ptn-jax checkpoint and no pretrained model. Give the "
            "--workdir of `ptn pretrain` or `ptn transfer`, or a folder with "
            f"{pretrained.CARD} and {pretrained.WEIGHTS}."
        )
    checkpoint = checkpoints.named(workdir)
    if checkpoint.step < checkpoint.steps and not checkpoints.is_one(workdir):
        warn(f"{workdir} is unfinished: it is at step {checkpoint.step} of {checkpoint.steps}.")
    return checkpoint.encoder()


def _open(name: str, images: Collection | None, image_size: int | None) -> Encoder:
    """Return the encoder that a PyTorch file, a folder or else a Hugging Face name holds."""
    if buckets.holds(name):
        if not buckets.glob(folder := buckets.path_of(name), "*"):
            raise InputError(f"--encoder={name} does not exist, or is no work folder.")
        return dataclasses.replace(_from_workdir(folder), source=name)
    path, source = Path(name), os.path.abspath(name)
    if name and path.is_file():
        encoder, layout = shared_checkpoints.load(path)
        say(f"{name} is read as {layout.name}, with its authors' preparation of images.")
        return dataclasses.replace(encoder, source=source)
    if name and path.exists():
        if checkpoints.exists(path) or not (path / pretrained.CARD).exists():
            return dataclasses.replace(_from_workdir(path), source=source)
    elif name in pretrained.NAMES or hub.is_name(name):
        path, source = pretrained.download(name), name
    else:
        raise InputError(
            f"--encoder={name} does not exist. Give a work folder, a PyTorch file, a model's "
            f"folder, or a model's name on Hugging Face, such as "
            f"{' or '.join(pretrained.NAMES[:2])}."
        )
    encoder = pretrained.load(
        path, image_size or suited_size(images), is_known=name in pretrained.NAMES
    )
    return dataclasses.replace(encoder, source=source)


def resized(encoder: Encoder, size: int, flag: str = "--image_size") -> Encoder:
    """Return the encoder at another image size, or raise if its network can't take that size."""
    if size < encoder.architecture.get("patch", 0):
        raise InputError(f"{flag}={size} is smaller than one patch of --encoder.")
    if encoder.user_forward and size != encoder.image_size:
        encoder.user_forward.check(size, encoder.variables)
    config = override(encoder.config, {"network.image_size": size})
    return dataclasses.replace(encoder, config=config)


def _check_size(image_size: int | None) -> None:
    if image_size is not None and not 8 <= image_size <= _LARGEST_SIZE:
        raise InputError(f"--image_size must be from 8 to {_LARGEST_SIZE}, not {image_size}.")


def at_size(encoder: Encoder, image_size: int) -> Encoder:
    """Return the encoder at the size that `--image_size` gives."""
    _check_size(image_size)
    return resized(encoder, image_size)


def _with_user_network(encoder: Encoder, name: str, network: Any) -> Encoder:
    """Return the encoder with the user's module, if it needs one. A checkpoint never loads it."""
    if not encoder.is_users_own:
        if network is not None:
            raise InputError(
                f"--encoder={name} is a {encoder.architecture['kind']}, which needs no --network. "
                "Leave that out."
            )
        return encoder
    if network is None:
        reference = str(encoder.architecture.get("network", "MODULE"))
        reference = reference if ":" in reference else f"FILE.py:{reference}"
        raise InputError(
            f"--encoder={name} holds the weights of a network of your own, and opening a "
            f"checkpoint runs no code. Give --network={reference}, or `network=` in Python. "
            "`ptn label` and `ptn review` can't use it: give its features from `ptn embed` to "
            "`ptn_jax.classify`."
        )
    from ptn_jax.encoders.user_network import forward_of  # Flax is slow to import.

    forward = forward_of(network)
    forward.check(encoder.image_size, encoder.variables)
    encoder = dataclasses.replace(encoder, user_forward=forward)
    if user_code.is_edited(encoder.trained_program, encoder.code_inputs["--network"]):
        warn(
            f"{forward.reference} has been edited since {name} was trained, and now computes "
            "something else with the same weights. Unless you mean that, undo the edit or train "
            "again in a new --workdir."
        )
    return encoder


def open_encoder(
    name: str, images: Collection | None, image_size: int | None = None, network: Any = None
) -> Encoder:
    """Return an encoder. A checkpoint and a SigLIP have their own size; others suit `images`."""
    _check_size(image_size)
    encoder = hosts.on_lead(lambda: _open(name, images, image_size))
    return resized(_with_user_network(encoder, name, network), image_size or encoder.image_size)


def configured(encoder: Encoder, config: Config | None, changes: Mapping[str, object]) -> Encoder:
    """Return the encoder under another config, and then under `changes`.

    The config's network section is ignored, since the weights decide it. Only `changes` can set the
    image size or the precision.
    """
    config = dataclasses.replace(config or encoder.config, network=encoder.config.network)
    config = override(config, changes)
    for field in _FIXED_BY_WEIGHTS:
        name, of_weights = f"network.{field}", encoder.architecture.get(field)
        if name in changes and flatten(config)[name] != of_weights and not encoder.is_users_own:
            raise InputError(
                f"The config's {name} is set by --encoder, and can't be changed. Leave it out."
            )
    encoder = resized(encoder, config.network.image_size, "--config.network.image_size")
    return dataclasses.replace(encoder, config=config)
