"""This module defines the losses of the contrastive transfer."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.config import Transfer
from ptn_jax.numerics.points import full_precision, normalise
from ptn_jax.numerics.validity import Arguments, at_ordinary_size

FeatureRows = Float[Array, "n d"]
Scalar = Float[Array, ""]


def _checked_pair(
    arguments: Arguments, first: FeatureRows, second: FeatureRows
) -> tuple[FeatureRows, FeatureRows]:
    """Return both arrays checked, and in float32 at least, since squares overflow float16."""
    first = arguments.array("first", first, "images", "values a row")
    arguments.count("the number of images", len(first))
    return first, arguments.array("second", second, "images", "values a row")


@full_precision
def nt_xent(
    first: FeatureRows, second: FeatureRows, temperature: float = Transfer.temperature
) -> Scalar:
    """Return the contrastive loss (Eq. 1), in which each of 2n points must pick out its twin.

        ℓ = mean over points z of −log( exp(cos(z, z′) / τ) / Σ_{other ≠ z} exp(cos(z, other) / τ) )

    Args:
        first: n × d features of one augmentation of each image.
        second: n × d features of another augmentation of the same images.
        temperature: τ.

    Returns:
        A scalar.
    """
    arguments = Arguments()
    points = normalise(at_ordinary_size(jnp.concatenate(_checked_pair(arguments, first, second))))
    arguments.require(lambda tau: tau > 0, "temperature must be above 0.", temperature)
    logits = jnp.where(jnp.eye(len(points), dtype=bool), -jnp.inf, points @ points.T / temperature)
    twins = (points * jnp.roll(points, len(first), 0)).sum(-1) / temperature
    return arguments.guard((jax.nn.logsumexp(logits, -1) - twins).mean())


def kl_divergence(first: FeatureRows, second: FeatureRows) -> Scalar:
    """Return the regulariser of Eq. 2, which keeps two augmentations' distributions together.

        KL = mean over images of Σ p log(p / p′), with p = softmax(z) and p′ = softmax(z′)

    Args:
        first: n × d features z of one augmentation of each image.
        second: n × d features z′ of another augmentation of the same images.

    Returns:
        A scalar.
    """
    arguments = Arguments()
    log_p, log_q = map(jax.nn.log_softmax, _checked_pair(arguments, first, second))
    return arguments.guard((jnp.exp(log_p) * (log_p - log_q)).sum(-1).mean())


def transfer_loss(
    first: FeatureRows,
    second: FeatureRows,
    temperature: float = Transfer.temperature,
    kl_weight: float = Transfer.kl_weight,
) -> Scalar:
    """Return the loss of unsupervised embedding transfer (Eq. 2).

        ℓ_UT = nt_xent(z, z′; τ) + λ · kl_divergence(z, z′)

    Args:
        first: n × d features z of one augmentation of each image.
        second: n × d features z′ of another augmentation of the same images.
        temperature: τ.
        kl_weight: λ.

    Returns:
        A scalar.
    """
    arguments = Arguments()
    regulariser = arguments.weights("kl_weight", kl_weight) * kl_divergence(first, second)
    return arguments.guard(nt_xent(first, second, temperature) + regulariser)
