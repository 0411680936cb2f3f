"""The losses of contrastive transfer."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.config import Transfer
from ptn_jax.numerics.points import full_precision, normalise
from ptn_jax.numerics.validity import Arguments, at_ordinary_size

Features = Float[Array, "n d"]
Scalar = Float[Array, ""]


def _views(arguments: Arguments, first: Features, second: Features) -> tuple[Features, Features]:
    """Return both in float32 at least, since their squares would overflow float16."""
    first = arguments.array("first", first, "images", "values a row")
    arguments.count("the number of images", len(first))
    return first, arguments.array("second", second, "images", "values a row")


@full_precision
def nt_xent(first: Features, second: Features, temperature: float = Transfer.temperature) -> Scalar:
    """The contrastive loss (Eq. 1): each of the 2n views must pick its twin from the other 2n − 1.

        ℓ = mean over views z of −log( exp(cos(z, z′) / τ) / Σ_{other ≠ z} exp(cos(z, other) / τ) )

    Args:
        first: n × d features of one view of each image.
        second: n × d features of another view of the same images.
        temperature: τ.

    Returns:
        A scalar.
    """
    arguments = Arguments()
    views = normalise(at_ordinary_size(jnp.concatenate(_views(arguments, first, second))))
    arguments.require(lambda tau: tau > 0, "temperature must be above 0.", temperature)
    logits = jnp.where(jnp.eye(len(views), dtype=bool), -jnp.inf, views @ views.T / temperature)
    twins = (views * jnp.roll(views, len(first), 0)).sum(-1) / temperature
    return arguments.guard((jax.nn.logsumexp(logits, -1) - twins).mean())


def kl_divergence(first: Features, second: Features) -> Scalar:
    """The regulariser of Eq. 2, which keeps the two views' distributions together.

        KL = mean over images of Σ p log(p / p′), with p = softmax(z) and p′ = softmax(z′)

    Args:
        first: n × d features z of one view of each image.
        second: n × d features z′ of another view of the same images.

    Returns:
        A scalar.
    """
    arguments = Arguments()
    log_p, log_q = map(jax.nn.log_softmax, _views(arguments, first, second))
    return arguments.guard((jnp.exp(log_p) * (log_p - log_q)).sum(-1).mean())


def transfer_loss(
    first: Features,
    second: Features,
    temperature: float = Transfer.temperature,
    kl_weight: float = Transfer.kl_weight,
) -> Scalar:
    """The loss of unsupervised embedding transfer (Eq. 2).

        ℓ_UT = nt_xent(z, z′; τ) + λ · kl_divergence(z, z′)

    Args:
        first: n × d features z of one view of each image.
        second: n × d features z′ of another view of the same images.
        temperature: τ.
        kl_weight: λ.

    Returns:
        A scalar.
    """
    arguments = Arguments()
    regulariser = arguments.weights("kl_weight", kl_weight) * kl_divergence(first, second)
    return arguments.guard(nt_xent(first, second, temperature) + regulariser)
