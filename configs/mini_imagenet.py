"""This config runs miniImageNet at the paper's settings: a WRN-28-10 at 84 px.

    ptn reproduce --config=mini_imagenet --data=PATH --workdir=runs/mini_imagenet

It needs accelerators: only a few steps have been run.
The paper reports 82.66% (1-shot) and 88.43% (5-shot).
"""

from ptn_jax.config import Config


def get_config() -> Config:
    """Return the paper's settings, which are the defaults, on miniImageNet."""
    return Config(data="tfds:mini_imagenet")
