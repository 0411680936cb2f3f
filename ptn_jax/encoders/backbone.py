"""What all networks share: their input, and batch normalisation across devices."""

from typing import Any, cast

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

DEVICE_AXIS = "devices"

_IMAGENET_MEAN = (0.485, 0.456, 0.406)
_IMAGENET_STD = (0.229, 0.224, 0.225)


class Backbone(nn.Module):
    """Maps RGB images in [0, 1] to features. Training needs a mapped axis named `DEVICE_AXIS`."""

    precision: str

    def features(self, x: Array, train: bool) -> Float[Array, "n d"]:
        """The layers, from standardised pixels. With none, the pixels are the features."""
        return x.reshape(len(x), -1)

    def __call__(self, images: Float[Array, "n h w 3"], train: bool = False) -> Float[Array, "n d"]:
        standardised = (images - jnp.array(_IMAGENET_MEAN)) / jnp.array(_IMAGENET_STD)
        return self.features(standardised.astype(self.precision), train)


def batch_norm(x: Array, train: bool, name: str, relu: bool = True) -> Array:
    """Batch normalisation whose statistics come from every device's part of the batch."""
    layer = nn.BatchNorm(momentum=0.9, dtype=x.dtype, axis_name=DEVICE_AXIS, name=name)
    x = layer(x, use_running_average=not train)
    return nn.relu(x) if relu else x


def run(network: Backbone, params: Any, batch_stats: Any, inputs: Array) -> tuple[Array, Any]:
    """A training pass through the network: features and new batch statistics."""
    variables = {"params": params, "batch_stats": batch_stats}
    features, changed = network.apply(variables, inputs, True, mutable="batch_stats")
    return cast(Array, features), changed.get("batch_stats", {})
