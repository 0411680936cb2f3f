"""The registry names every method that works on features."""

from typing import Any

from ptn_jax.config import Config
from ptn_jax.methods import soft_kmeans
from ptn_jax.methods.adaptive.method import adaptive
from ptn_jax.methods.alpha_tim import alpha_tim
from ptn_jax.methods.bd_cspn import bd_cspn
from ptn_jax.methods.dpn import dpn
from ptn_jax.methods.label_propagation import label_propagation
from ptn_jax.methods.laplacian_shot import laplacian_shot
from ptn_jax.methods.logistic import logistic
from ptn_jax.methods.poisson import poisson
from ptn_jax.methods.poisson_mbo import poisson_mbo
from ptn_jax.methods.protolp import protolp
from ptn_jax.methods.pt_map import pt_map
from ptn_jax.methods.simpleshot import simpleshot
from ptn_jax.methods.task import Method
from ptn_jax.methods.tim import tim
from ptn_jax.numerics.points import full_precision

_BY_NAME: dict[str, Method] = {
    "adaptive": adaptive,
    "poisson": poisson,
    "poisson_mbo": poisson_mbo,
    "dpn": dpn,
    "simpleshot": simpleshot,
    "logistic": logistic,
    "soft_kmeans": soft_kmeans.soft_kmeans,
    "soft_kmeans_cluster": soft_kmeans.soft_kmeans_cluster,
    "masked_soft_kmeans": soft_kmeans.masked_soft_kmeans,
    "label_propagation": label_propagation,
    "bd_cspn": bd_cspn,
    "laplacian_shot": laplacian_shot,
    "tim": tim,
    "alpha_tim": alpha_tim,
    "pt_map": pt_map,
    "protolp": protolp,
}
METHODS: dict[str, Method] = {name: full_precision(method) for name, method in _BY_NAME.items()}

# Given images, these have one labelled vertex a class: the mean of its augmented examples.
ON_PROTOTYPES = ("poisson", "poisson_mbo", "dpn")


def settings_for(method: str, config: Config) -> Any:
    """Return a method's section of the config, or `inference` if it has none of its own."""
    return getattr(config, method, config.inference)
