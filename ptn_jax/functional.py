"""This module offers the paper as pure functions of arrays, the same that the commands use.

Points are rows, and images are n × height × width × 3, RGB in [0, 1]. The array functions work
under `jit` and `vmap`, and the losses under `grad`. docs/library.md lists them step by step.
"""

from ptn_jax.data.augmentation import augment
from ptn_jax.encoders.user_network import forward_of
from ptn_jax.encoders.wrn import wrn_forward, wrn_init
from ptn_jax.finetuning.transductive_finetuning import make_transductive_finetuning_step
from ptn_jax.finetuning.transmatch import make_transmatch_step
from ptn_jax.graph.rows import knn_graph, poisson_learning, project_volume, volume_mbo
from ptn_jax.methods.baselines import (
    alpha_tim,
    bd_cspn,
    label_propagation,
    laplacian_shot,
    logistic,
    masked_soft_kmeans,
    protolp,
    pt_map,
    simpleshot,
    soft_kmeans,
    soft_kmeans_cluster,
    tim,
)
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
    "alpha_tim",
    "augment",
    "bd_cspn",
    "calibrate",
    "dpn",
    "forward_of",
    "head_init",
    "kl_divergence",
    "knn_graph",
    "label_propagation",
    "laplacian_shot",
    "logistic",
    "make_pretrain_step",
    "make_transductive_finetuning_step",
    "make_transfer_step",
    "make_transmatch_step",
    "masked_soft_kmeans",
    "nt_xent",
    "poisson",
    "poisson_learning",
    "poisson_mbo",
    "project_volume",
    "protolp",
    "prototypes",
    "pt_map",
    "simpleshot",
    "soft_kmeans",
    "soft_kmeans_cluster",
    "tim",
    "train_state",
    "transfer_loss",
    "volume_mbo",
    "wrn_forward",
    "wrn_init",
]
