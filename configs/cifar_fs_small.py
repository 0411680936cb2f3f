"""CIFAR-FS with a WRN-16-2, for two CPU cores.

    ptn reproduce --config=cifar_fs_small --data=CIFAR_FS --workdir=runs/cifar_fs_small

Pre-training takes about 90 CPU minutes. docs/reproduction.md has the results.
"""

from ptn_jax.config import Augmentation, Config, Network, Pretraining


def get_config() -> Config:
    return Config(
        network=Network(depth=16, width=2, image_size=32),
        augment=Augmentation(crop_padding=4),
        # The validation classes stay unseen, so that settings can be chosen on them.
        pretrain=Pretraining(
            fuse_validation=False, epochs=13, learning_rate=0.1, decay_epochs=(8, 12)
        ),
    )
