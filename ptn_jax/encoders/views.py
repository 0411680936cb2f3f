"""This module computes views, which are summaries of a network's layers for one image.

The last layer alone suits only everyday objects, so labelling uses several.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

# An image's views stay under 16 KiB in float16, because a pile may have a million images.
MOST_VALUES = 8064


class Viewed(NamedTuple):
    """This holds the features and the views of some images, from one pass through the network."""

    features: Float[Array, "n d"]
    views: Float[Array, "n views width"]  # from the last layer towards the first


def mean_and_deviation(places: Float[Array, "n places d"]) -> list[Float[Array, "n d"]]:
    """Return the mean and the standard deviation over a layer's patches or pixels.

    They are computed as matrix products, because XLA is slow to sum a middle axis on a CPU.
    """
    places = places.astype(jnp.float32)
    weights = jnp.full((len(places), 1, places.shape[1]), 1 / places.shape[1], jnp.float32)
    mean = weights @ places
    variance = weights @ (places - mean) ** 2
    return [mean[:, 0], jnp.sqrt(variance[:, 0])]


def stacked(views: list[Float[Array, "n _"]]) -> Float[Array, "n views width"]:
    """Return the views in one array.

    A narrow view is padded with zeros. One too wide for `MOST_VALUES` is cut into parts, which are
    added up.
    """
    width = min(max(view.shape[1] for view in views), MOST_VALUES // len(views))

    def fitted(view: Array) -> Array:
        padded = jnp.pad(view, ((0, 0), (0, -view.shape[1] % width)))
        return padded.reshape(len(view), -1, width).sum(1)

    return jnp.stack([fitted(view) for view in views], 1)


def of_stages(stages: list[Float[Array, "n h w c"]]) -> list[Float[Array, "n _"]]:
    """Return the mean and the deviation of each convolutional stage, from the last to the first."""
    flattened = (stage.reshape(len(stage), -1, stage.shape[-1]) for stage in reversed(stages))
    return [view for places in flattened for view in mean_and_deviation(places)]
