"""This config runs scikit-learn's bundled digits, with 0–4 as base classes and 5–9 as novel ones.

    ptn reproduce --config=digits --workdir=runs/digits

It needs no download, and takes minutes on a laptop. In `ptn demo`, `dpn` scores about 90% with one
example, and another seed can cost ten points. That shows the pipeline at work and no more: there
are no validation classes to choose settings on.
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
    """Return a tiny network and a short study for images of 8 × 8 pixels."""
    unmirrored = Augmentation(crop_padding=0, jitter=0.2, flip=False)
    return Config(
        data="digits",
        network=Network(depth=10, width=2, image_size=8),
        augment=unmirrored,
        # Long training on just five classes would erase what tells other digits apart.
        pretrain=Pretraining(epochs=3, learning_rate=0.002, decay_epochs=()),
        transfer=Transfer(batch_size=40, epochs=3, augment=unmirrored),
        transmatch=TransMatch(steps=20),
        transductive_finetuning=Finetuning(steps=10),
        # There are five novel classes of 174 or more images: three ways leave two distractors.
        # Compiling each cell takes most of the time, so there are few, with many episodes.
        study=Study(
            unlabeled=(0, 20),
            main_unlabeled=20,
            distractor_classes=2,
            distractor_ways=3,
            distractor_unlabeled=(20,),
            episodes=200,
            transfer_episodes=40,
            finetuning_episodes=20,
            other_trained_episodes=0,
        ),
    )
