"""This config runs miniImageNet with a WRN-16-5, a rotation loss and averaged crops.

ptn pretrain --config=mini_imagenet_medium --data=PATH --workdir=runs/medium

That takes about 190 CPU minutes. With 200 unlabeled images a class, `adaptive` scores 78.6%
(1-shot) and 84.9% (5-shot), and `dpn` 77.7% and 83.7%. docs/reproduction.md has the commands.
"""

from ptn_jax.config import Config, override
from ptn_jax.configs import mini_imagenet_small


def get_config() -> Config:
    """Return the small config, with a wider network that trains for longer."""
    return override(
        mini_imagenet_small.get_config(),
        {
            "network.width": 5,
            "pretrain.epochs": 40,
            "pretrain.rotation_weight": 0.5,
            "inference.crops": 20,
        },
    )
