"""A price is added to all the logits of one class, to bend the labels towards given shares."""

from typing import Any

from jaxtyping import Bool, Float

from ptn_jax.numerics.arrays import Array, namespace, repeat, softmax
from ptn_jax.numerics.points import Scores


def sinkhorn_prices(
    logits: Scores, shares: Any, is_free: Bool[Array, " m"], steps: int
) -> Float[Array, "classes 1"]:
    """Return what to add to each class's logits for the points to label to follow the shares."""
    xp, kernel = namespace(logits), softmax(logits) + 1e-20
    wanted = shares[:, None] * is_free.sum(dtype=kernel.dtype) + 1e-6

    def step(factors: Array) -> Array:
        sums = (kernel * (is_free / (kernel * factors).sum(0))).sum(1, keepdims=True)
        factors = wanted / (sums + 1e-30)
        return (factors / factors.max()).clip(1e-15)

    return xp.log(repeat(steps, step, xp.ones_like(wanted, kernel.dtype)))
