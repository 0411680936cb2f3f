"""miniImageNet with a WRN-16-4 behind a strided stem, from scratch, for two CPU cores.

ptn reproduce --config=mini_imagenet_small --data=PATH --workdir=runs/mini_imagenet_small
"""

from ptn_jax.config import Augmentation, Config, Network, Pretraining


def get_config() -> Config:
    return Config(
        # At 80 px the strides halve even sides, as in training. At 84 px they don't, for 4 points.
        network=Network(depth=16, width=4, image_size=80, stem_stride=4),
        augment=Augmentation(jitter=0.3, least_area=0.3),
        pretrain=Pretraining(
            epochs=28,
            batch_size=128,
            optimizer="muon",
            learning_rate=0.04,
            weight_decay=0.03,
            schedule="cosine",
            warmup_epochs=0.5,
            label_smoothing=0.1,
            crop_size=64,
        ),
    )
