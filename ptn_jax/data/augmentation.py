"""Random crop, colour jitter and flip, on the device."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key, PRNGKeyArray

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


def augment_each(
    keys: Key[Array, " n"], images: Array, settings: Augmentation
) -> Float[Array, "n h w 3"]:
    """One view of each image, in [0, 1]. A key per image makes it the same on any device."""

    def view(key: Array, image: Array) -> Image:
        crop, jitter, flip = jax.random.split(key, 3)
        image = image / 255 if jnp.issubdtype(image.dtype, jnp.integer) else image
        image = _jitter(jitter, _crop(crop, image, settings.crop_padding), settings.jitter)
        return jnp.where(settings.flip & jax.random.bernoulli(flip), image[:, ::-1], image)

    return jax.vmap(view)(keys, images)


def augment(
    key: PRNGKeyArray,
    images: Array,
    *,
    crop_padding: int = Augmentation.crop_padding,
    jitter: float = Augmentation.jitter,
    flip: bool = Augmentation.flip,
) -> Float[Array, "n h w 3"]:
    """One random view t(x) of each image, as Eq. 1 compares them: flip(jitter(crop(x))).

    Args:
        key: a random key.
        images: n × h × w × 3, as floats in [0, 1] or as integers up to 255.
        crop_padding: the most pixels by which an image shifts. Static under `jit`.
        jitter: brightness, contrast and saturation are each scaled by up to 1 ± jitter.
        flip: whether half of the images are mirrored.

    Returns:
        n × h × w × 3, in [0, 1].
    """
    settings = Augmentation(crop_padding=crop_padding, jitter=jitter, flip=flip)
    return augment_each(jax.random.split(key, len(images)), images, settings)


def keys_for(seeds: Array, view: int = 0) -> Key[Array, " n"]:
    """Random keys from one pair of 32-bit seeds per image."""
    return jax.vmap(lambda key: jax.random.fold_in(key, view))(jax.random.wrap_key_data(seeds))
