"""This module holds the settings with which a transfer helps a pretrained encoder on a new domain.

With the paper's settings, the transfer harms such an encoder.
"""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ptn_jax.config import override, settings_of
from ptn_jax.encoders import checkpoints
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.system import hosts

SETTINGS = {
    "transfer.augment.least_area": 0.6,
    "transfer.augment.jitter": 0.0,
    "transfer.keep_last_batch": False,
    "transfer.optimizer": "adam",
    "transfer.learning_rate": 1e-4,
    "transfer.max_steps": 60,
    "transfer.temperature": 0.1,
    "transfer.kl_weight": 0.0,
    "transfer.freeze_statistics": True,
    "transfer.frozen_stages": 2,
    "transfer.centre": True,
}


def suited(encoder: Encoder, given: Mapping[str, Any], workdir: Path | None = None) -> Encoder:
    """Return the encoder with `SETTINGS`, except for those that the user has given.

    They leave turns off. Without labels, a pile whose images have no upright can't be told from
    one whose classes are one shape in different directions, which turns would merge.
    """

    def choose() -> dict[str, Any]:
        if saved := workdir and checkpoints.latest(workdir):  # a run keeps what it started with
            return settings_of(saved.config, "transfer")
        settings = dict(SETTINGS)
        if "transfer.epochs" in given:  # Our limit on the steps would cut those epochs short.
            del settings["transfer.max_steps"]
        return settings

    config = override(encoder.config, hosts.on_lead(choose) | dict(given))
    return dataclasses.replace(encoder, config=config)
