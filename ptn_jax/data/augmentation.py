"""Random crop, colour jitter and flip, on the device."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key, UInt8

from ptn_jax.config import Augmentation

Image = Float[Array, "h w 3"]

_LUMA = (0.299, 0.587, 0.114)


def _crop(key: Array, image: Image, padding: int) -> Image:
    padded = jnp.pad(image, ((padding, padding), (padding, padding), (0, 0)))
    top, left = jax.random.randint(key, (2,), 0, 2 * padding + 1)
    return jax.lax.dynamic_slice(padded, (top, left, 0), image.shape)


def _jitter(key: Array, image: Image, strength: float) -> Image:
    brightness, contrast, saturation = 1 + strength * jax.random.uniform(key, (3,), minval=-1)

    def grey(image: Image) -> Array:
        return (image * jnp.array(_LUMA)).sum(-1, keepdims=True)

    def away_from(anchor: Array | float, image: Image, factor: Array) -> Image:
        return jnp.clip(anchor + factor * (image - anchor), 0, 1)

    image = away_from(0, image, brightness)
    image = away_from(grey(image).mean(), image, contrast)
    return away_from(grey(image), image, saturation)


def augment(
    keys: Key[Array, " n"], images: UInt8[Array, "n h w 3"], settings: Augmentation
) -> Float[Array, "n h w 3"]:
    """One view of each image, in [0, 1]. A key per image makes it the same on any device."""

    def view(key: Array, image: Array) -> Image:
        crop, jitter, flip = jax.random.split(key, 3)
        image = _jitter(jitter, _crop(crop, image / 255, settings.crop_padding), settings.jitter)
        return jnp.where(settings.flip & jax.random.bernoulli(flip), image[:, ::-1], image)

    return jax.vmap(view)(keys, images)


def keys_for(seeds: Array, view: int = 0) -> Key[Array, " n"]:
    """Random keys from one pair of 32-bit seeds per image."""
    return jax.vmap(lambda key: jax.random.fold_in(key, view))(jax.random.wrap_key_data(seeds))
