"""This package holds every setting of an experiment, and reads and changes them by name."""

from ptn_jax.config.fields import flatten, override, parse_like, settings_of
from ptn_jax.config.sections import (
    Augmentation,
    Config,
    Finetuning,
    Inference,
    Network,
    Pretraining,
    Study,
    Transfer,
    TransMatch,
)

__all__ = [
    "Augmentation",
    "Config",
    "Finetuning",
    "Inference",
    "Network",
    "Pretraining",
    "Study",
    "TransMatch",
    "Transfer",
    "flatten",
    "override",
    "parse_like",
    "settings_of",
]
