"""This config runs tieredImageNet at the paper's settings: a WRN-28-10 at 84 px.

    ptn reproduce --config=tiered_imagenet --data=PATH --workdir=runs/tiered_imagenet

It needs accelerators, and has not been run. The paper reports 84.70% (1-shot) and 89.14% (5-shot).
"""

from ptn_jax.config import Config


def get_config() -> Config:
    """Return the paper's settings, which are the defaults, on tieredImageNet."""
    return Config(data="tfds:tiered_imagenet")
