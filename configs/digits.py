"""scikit-learn's bundled digits, with 0–4 as base classes and 5–9 as novel ones.

    ptn reproduce --config=digits --workdir=runs/digits

It needs no download, and takes minutes on a laptop. `dpn` scores about 85% with one example.
"""

from ptn_jax.config import (
    Augmentation,
    Config,
    Finetuning,
    Network,
    Pretraining,
    Study,
    Transfer,
    TransMatch,
)


def get_config() -> Config:
    return Config(
        data="digits",
        network=Network(depth=10, width=1, image_size=8),
        augment=Augmentation(crop_padding=1, jitter=0.2, flip=False),
        pretrain=Pretraining(epochs=6, decay_epochs=(4,)),
        transfer=Transfer(batch_size=40, epochs=5),
        transmatch=TransMatch(steps=20),
        transductive_finetuning=Finetuning(steps=10),
        # There are five novel classes of 174 or more images: three ways leave two distractors.
        study=Study(
            unlabeled=(0, 20, 50, 100),
            main_unlabeled=100,
            distractor_classes=2,
            distractor_ways=3,
            distractor_unlabeled=(20, 100),
            episodes=100,
            transfer_episodes=10,
            finetuning_episodes=4,
            other_trained_episodes=3,
        ),
    )
