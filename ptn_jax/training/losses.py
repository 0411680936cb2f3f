"""The losses of contrastive transfer."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.graph.points import normalise

Features = Float[Array, "n d"]


def nt_xent(first: Features, second: Features, temperature: float) -> Float[Array, ""]:
    """Each of the 2n views must pick its twin from the other 2n − 1 (Eq. 1).

    −log( exp(cos(z, z′) / τ) / Σ exp(cos(z, other) / τ) ), averaged over the views.
    """
    views = normalise(jnp.concatenate([first, second]))
    logits = jnp.where(jnp.eye(len(views), dtype=bool), -jnp.inf, views @ views.T / temperature)
    twins = (views * jnp.roll(views, len(first), 0)).sum(-1) / temperature
    return (jax.nn.logsumexp(logits, -1) - twins).mean()


def view_divergence(first: Features, second: Features) -> Float[Array, ""]:
    """KL(softmax(z) ‖ softmax(z′)), averaged over the images (Eq. 2)."""
    log_p, log_q = jax.nn.log_softmax(first), jax.nn.log_softmax(second)
    return (jnp.exp(log_p) * (log_p - log_q)).sum(-1).mean()
