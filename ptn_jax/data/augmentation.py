"""This module augments images on the device, by a random crop, colour jitter, flip and turn."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key, PRNGKeyArray

from ptn_jax.config import Augmentation

Planes = Float[Array, "3 h w"]  # The colours come first: a CPU is slow along a last axis of 3.

_LUMA = (0.299, 0.587, 0.114)
_MOST_STRETCH = 4 / 3


def _shifted(key: Array, image: Planes, padding: int) -> Planes:
    """Return the image shifted at random by up to `padding` pixels, and filled with black."""
    padded = jnp.pad(image, ((0, 0), (padding, padding), (padding, padding)))
    top, left = jax.random.randint(key, (2,), 0, 2 * padding + 1)
    return jax.lax.dynamic_slice(padded, (0, top, left), image.shape)


def _resized_crop(key: Array, image: Planes, least_area: float, shape: tuple[int, ...]) -> Planes:
    """Return a random part of the image, of at least `least_area`, resized to `shape`."""
    for_area, for_stretch, for_corner = jax.random.split(key, 3)
    area = jax.random.uniform(for_area, minval=least_area)
    stretch = _MOST_STRETCH ** jax.random.uniform(for_stretch, minval=-1)
    whole = jnp.array(image.shape[1:])
    sides = whole * jnp.sqrt(area * jnp.array([stretch, 1 / stretch])).clip(max=1)
    corner = (whole - sides) * jax.random.uniform(for_corner, (2,))
    scale = jnp.array(shape) / sides
    return jax.image.scale_and_translate(
        image, (3, *shape), (1, 2), scale, -corner * scale, "linear"
    )


def _jitter(key: Array, image: Planes, strength: float) -> Planes:
    """Return the image with its brightness, contrast and saturation scaled at random."""
    brightness, contrast, saturation = 1 + strength * jax.random.uniform(key, (3,), minval=-1)

    def grey(image: Planes) -> Array:
        red, green, blue = (share * plane for share, plane in zip(_LUMA, image, strict=True))
        return red + green + blue

    def away_from(anchor: Array | float, image: Planes, factor: Array) -> Planes:
        return jnp.clip(anchor + factor * (image - anchor), 0, 1)

    image = away_from(0, image, brightness)
    image = away_from(grey(image).mean(), image, contrast)
    return away_from(grey(image), image, saturation)


def turned_by(pixels: Array, half: Array, quarter: Array) -> Array:
    """Return axes 1 and 2 turned anticlockwise by half a turn and by a quarter, where those say."""
    pixels = jnp.where(half, pixels[:, ::-1, ::-1], pixels)
    return jnp.where(quarter, jnp.rot90(pixels, axes=(1, 2)), pixels)


def augment_each(
    keys: Key[Array, " n"], images: Array, settings: Augmentation, size: int = 0
) -> Float[Array, "n h w 3"]:
    """Return one augmentation of each image, in [0, 1], and of side `size` if that is given.

    Each image has its own key, so the result doesn't depend on how devices divide the batch.
    """
    shape = (size, size) if size else images.shape[1:3]

    def augmented(key: Array, pixels: Array) -> Array:
        crop, jitter, flip = jax.random.split(key, 3)
        image = jnp.moveaxis(pixels, -1, 0)
        image = image / 255 if jnp.issubdtype(image.dtype, jnp.integer) else image
        if settings.least_area < 1:
            image = _resized_crop(crop, image, settings.least_area, shape)
        else:
            image = _shifted(crop, image, settings.crop_padding)
            image = jax.image.resize(image, (3, *shape), "linear")
        image = _jitter(jitter, image, settings.jitter)
        image = jnp.where(settings.flip & jax.random.bernoulli(flip), image[..., ::-1], image)
        if settings.turns:
            image = turned_by(image, *jax.random.bernoulli(jax.random.fold_in(flip, 1), shape=(2,)))
        return jnp.moveaxis(image, 0, -1)

    return jax.vmap(augmented)(keys, images)


def augment(
    key: PRNGKeyArray,
    images: Array,
    *,
    crop_padding: int = Augmentation.crop_padding,
    jitter: float = Augmentation.jitter,
    flip: bool = Augmentation.flip,
    least_area: float = Augmentation.least_area,
    turns: bool = Augmentation.turns,
) -> Float[Array, "n h w 3"]:
    """Return a random augmentation t(x) = flip(jitter(crop(x))) of each image, for Eq. 1.

    Args:
        key: a random key.
        images: n × h × w × 3, as floats in [0, 1] or as integers up to 255.
        crop_padding: the most pixels by which an image shifts. Static under `jit`.
        jitter: brightness, contrast and saturation are each scaled by up to 1 ± jitter.
        flip: whether half of the images are mirrored.
        least_area: below 1, a crop keeps at least this share of the area, and is resized instead
            of shifted. Static under `jit`.
        turns: whether square images are also turned by right angles. Static under `jit`.

    Returns:
        n × h × w × 3, in [0, 1].
    """
    settings = Augmentation(crop_padding, jitter, flip, least_area, turns)
    return augment_each(jax.random.split(key, len(images)), images, settings)


def keys_for(seeds: Array, copy: int = 0) -> Key[Array, " n"]:
    """Return a random key for each image's pair of 32-bit seeds. Each `copy` gets other keys."""
    return jax.vmap(lambda key: jax.random.fold_in(key, copy))(jax.random.wrap_key_data(seeds))
