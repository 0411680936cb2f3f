"""This config runs CIFAR-FS at the paper's settings: a WRN-28-10, at 32 px.

    ptn reproduce --config=cifar_fs --data=PATH --workdir=runs/cifar_fs

It needs an accelerator (an epoch takes hours on two CPU cores), and has not been run. The paper
has no figures for this data.
"""

from ptn_jax.config import Augmentation, Config, Network, Transfer


def get_config() -> Config:
    """Return the paper's settings, with the image size and the crops of CIFAR."""
    shifts = Augmentation(crop_padding=4)
    return Config(
        data="tfds:cifar_fs",
        network=Network(image_size=32),
        augment=shifts,
        transfer=Transfer(augment=shifts),
    )
