"""The paper as pure functions of arrays. The commands are built from these same functions.

Points are rows, and images are n × height × width × 3, RGB in [0, 1]. The array functions work
under `jit` and `vmap`, and the losses under `grad`. docs/library.md lists them step by step.
"""

from ptn_jax.data.augmentation import augment
from ptn_jax.encoders.wrn import wrn_forward, wrn_init
from ptn_jax.graph.rows import knn_graph, poisson_learning, project_volume, volume_mbo
from ptn_jax.methods.episode import adaptive, calibrate, dpn, poisson, poisson_mbo, prototypes
from ptn_jax.training.losses import kl_divergence, nt_xent, transfer_loss
from ptn_jax.training.steps import (
    TrainState,
    head_init,
    make_pretrain_step,
    make_transfer_step,
    train_state,
)

__all__ = [
    "TrainState",
    "adaptive",
    "augment",
    "calibrate",
    "dpn",
    "head_init",
    "kl_divergence",
    "knn_graph",
    "make_pretrain_step",
    "make_transfer_step",
    "nt_xent",
    "poisson",
    "poisson_learning",
    "poisson_mbo",
    "project_volume",
    "prototypes",
    "train_state",
    "transfer_loss",
    "volume_mbo",
    "wrn_forward",
    "wrn_init",
]
