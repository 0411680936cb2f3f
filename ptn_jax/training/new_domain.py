"""The transfer that helps a pretrained encoder on a new domain. The paper's does it harm."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.config import Transfer, override, settings_of
from ptn_jax.data import pixels
from ptn_jax.data.collection import Collection
from ptn_jax.encoders import checkpoints
from ptn_jax.encoders.embedding import Embedder
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.graph.points import normalise
from ptn_jax.system import hosts
from ptn_jax.system.messages import say

SETTINGS = {
    "augment.least_area": 0.6,
    "augment.jitter": 0.0,
    "transfer.optimizer": "adam",
    "transfer.learning_rate": 1e-4,
    "transfer.max_steps": 60,
    "transfer.temperature": 0.1,
    "transfer.kl_weight": 0.0,
    "transfer.freeze_statistics": True,
    "transfer.frozen_stages": 2,
    "transfer.centre": True,
}

_SAMPLED_IMAGES = 400
_MOST_TOLD_APART = 0.8


def told_apart(encoder: Encoder, images: Collection) -> float:
    """Half of a sample is turned. This share has a nearest neighbour from its own half.

    It is about a half where the images have no upright.
    """
    rows = np.random.default_rng(0).permutation(len(images))[:_SAMPLED_IMAGES]
    batch, is_turned = pixels.load(images, rows, encoder.image_size), np.arange(len(rows)) % 2 == 1
    batch[is_turned] = np.rot90(batch[is_turned], axes=(1, 2))
    features = Embedder(encoder)(batch)
    points = normalise(features - features.mean(0))
    nearest = (points @ points.T - 2 * np.eye(len(rows))).argmax(1)
    return float((is_turned[nearest] == is_turned).mean())


def suited(
    encoder: Encoder, images: Collection, given: Mapping[str, Any], workdir: Path | None = None
) -> Encoder:
    """The encoder with these settings, except for those that the user has given."""

    def choose() -> dict[str, Any]:
        if saved := workdir and checkpoints.latest(workdir):  # a run keeps what it started with
            return settings_of(saved.config, "augment", "transfer")
        can_turn = given.get("augment.turns") or told_apart(encoder, images) <= _MOST_TOLD_APART
        if can_turn and "augment.turns" not in given:
            say(
                "The images have no upright, so they are turned. --config.augment.turns=0 stops it."
            )
        found = SETTINGS | {"augment.turns": bool(can_turn)}
        if "transfer.learning_rate" in given:  # it is a rate of the default optimiser's
            found["transfer.optimizer"] = Transfer.optimizer
        if "transfer.epochs" in given:
            del found["transfer.max_steps"]
        return found

    config = override(encoder.config, hosts.on_lead(choose) | dict(given))
    return dataclasses.replace(encoder, config=config)
