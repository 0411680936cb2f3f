"""This config runs CIFAR-FS with a WRN-16-2, which two CPU cores can train.

    ptn reproduce --config=cifar_fs_small --data=CIFAR_FS --workdir=runs/cifar_fs_small

Pre-training takes about 80 CPU minutes, and the rest 60. docs/reproduction.md has the results.
"""

from ptn_jax.config import Augmentation, Config, Network, Pretraining, Study, Transfer, TransMatch


def get_config() -> Config:
    """Return a small network and a short study for CIFAR-FS."""
    return Config(
        network=Network(depth=16, width=2, image_size=32),
        augment=Augmentation(crop_padding=4),
        # The validation classes stay unseen, so that settings can be chosen on them.
        pretrain=Pretraining(
            fuse_validation=False, epochs=13, learning_rate=0.1, decay_epochs=(8, 12)
        ),
        transfer=Transfer(augment=Augmentation(crop_padding=4)),
        # Whatever trains in every episode is cut to what two cores can do in an hour.
        transmatch=TransMatch(steps=20),
        study=Study(
            main_unlabeled=50,
            distractor_unlabeled=(20, 50),
            episodes=200,
            transfer_episodes=40,
            finetuning_episodes=5,
            other_trained_episodes=0,
        ),
    )
