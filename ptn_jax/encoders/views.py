"""Several summaries of an image from one pass: the last layer alone suits only everyday objects."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

MOST_VALUES = 8064  # for an image: under 16 KiB in float16, since piles reach a million


class Viewed(NamedTuple):
    features: Float[Array, "n d"]
    views: Float[Array, "n views width"]  # the first shows the features; the rest run downwards


def mean_and_deviation(places: Float[Array, "n places d"]) -> list[Float[Array, "n d"]]:
    """Of a layer's patches or pixels. As products: XLA is slow to sum a middle axis on a CPU."""
    places = places.astype(jnp.float32)
    weights = jnp.full((len(places), 1, places.shape[1]), 1 / places.shape[1], jnp.float32)
    mean = weights @ places
    variance = weights @ (places - mean) ** 2
    return [mean[:, 0], jnp.sqrt(variance[:, 0])]


def stacked(views: list[Float[Array, "n _"]]) -> Float[Array, "n views width"]:
    """At one width. Narrower views get zeros; those too wide for the budget are folded over."""
    width = min(max(view.shape[1] for view in views), MOST_VALUES // len(views))

    def fitted(view: Array) -> Array:
        padded = jnp.pad(view, ((0, 0), (0, -view.shape[1] % width)))
        return padded.reshape(len(view), -1, width).sum(1)

    return jnp.stack([fitted(view) for view in views], 1)


def of_stages(stages: list[Float[Array, "n h w c"]]) -> list[Float[Array, "n _"]]:
    """Of a convolutional network, from the last stage down."""
    flattened = (stage.reshape(len(stage), -1, stage.shape[-1]) for stage in reversed(stages))
    return [view for places in flattened for view in mean_and_deviation(places)]
