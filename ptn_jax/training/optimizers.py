"""This module builds the optimisers that a config can name."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from ptn_jax.numerics.points import full_precision

_NEWTON_SCHULZ, _NEWTON_SCHULZ_STEPS = (3.4445, -4.7750, 2.0315), 5


def sgd(
    schedule: optax.Schedule, momentum: float, weight_decay: float
) -> optax.GradientTransformation:
    """Return SGD with momentum, whose weight decay is added to the gradient as in PyTorch."""
    return optax.chain(optax.add_decayed_weights(weight_decay), optax.sgd(schedule, momentum))


def adam(
    schedule: optax.Schedule, momentum: float, weight_decay: float
) -> optax.GradientTransformation:
    """Return AdamW, with `momentum` as its β₁."""
    return optax.adamw(schedule, b1=momentum, weight_decay=weight_decay)


@full_precision  # With rounded products, the iteration on the Gram matrix diverges.
def orthogonalised(kernel: Array) -> Array:
    """Return the kernel with all its singular values near 1, as a matrix of inputs × outputs."""
    a, b, c = _NEWTON_SCHULZ
    matrix = kernel.reshape(-1, kernel.shape[-1]) / (jnp.linalg.norm(kernel.ravel()) + 1e-12)
    # The iteration only multiplies the matrix from the right, so it runs on the small Gram matrix.
    gram, identity = matrix.T @ matrix, jnp.eye(kernel.shape[-1])
    product = identity
    for _ in range(_NEWTON_SCHULZ_STEPS):
        factor = a * identity + b * gram + c * gram @ gram
        product, gram = product @ factor, factor @ gram @ factor
    return (matrix @ product).reshape(kernel.shape)


def muon(
    schedule: optax.Schedule, momentum: float, weight_decay: float
) -> optax.GradientTransformation:
    """Return Muon (Jordan et al., 2024): SGD that orthogonalises its updates of convolutions.

    Only the convolutions' weights decay. optax's Muon is not used, because it gives the other
    weights to Adam, whose state a checkpoint would also have to hold.
    """

    def direction(update: Array, weights: Any) -> Array:
        return orthogonalised(update) + weight_decay * weights if update.ndim == 4 else update

    return optax.chain(
        optax.trace(momentum, nesterov=True),
        optax.stateless(lambda updates, params: jax.tree.map(direction, updates, params)),
        optax.scale_by_learning_rate(schedule),
    )


BY_NAME = {"sgd": sgd, "adam": adam, "muon": muon}
