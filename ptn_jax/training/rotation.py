"""This module defines the rotation loss, by which a network also learns how an image was turned.

It keeps features that the base classes alone don't need (Gidaris et al., 2019; S2M2).
"""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, Key

from ptn_jax.data.augmentation import turned_by
from ptn_jax.training.losses import Scalar

Images = Float[Array, "n side side 3"]

# The chances of 0 to 3 quarter turns. Most images stay upright, as they will be when embedded.
_CHANCES = (5 / 8, 1 / 8, 1 / 8, 1 / 8)
TURNS = len(_CHANCES)


def turned(keys: Key[Array, " n"], images: Images) -> tuple[Images, Int[Array, " n"]]:
    """Return each image turned anticlockwise at random, and its number of quarter turns."""
    turns = jax.vmap(lambda key: jax.random.choice(key, TURNS, p=jnp.array(_CHANCES)))(keys)
    half, quarter = jnp.divmod(turns[:, None, None, None], 2)
    return turned_by(images, half, quarter), turns


def loss(head: dict[str, Array], features: Float[Array, "n d"], turns: Int[Array, " n"]) -> Scalar:
    """Return the cross-entropy of a linear classifier that tells the turns from the features."""
    logits = features @ head["kernel"] + head["bias"]
    return optax.softmax_cross_entropy_with_integer_labels(logits, turns).mean()
