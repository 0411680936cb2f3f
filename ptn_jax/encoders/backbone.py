"""What all networks share: a trunk, a top, and batch normalisation across devices."""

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

    def trunk(self, x: Array, train: bool) -> Array:
        """The early layers."""
        return x

    def top(self, x: Array, train: bool) -> Float[Array, "n d"]:
        """The last stage and the pooling, which can be trained alone at a fraction of the cost."""
        return x.reshape(len(x), -1)

    def hidden(self, images: Float[Array, "n h w 3"], train: bool = False) -> Array:
        standardised = (images - jnp.array(_IMAGENET_MEAN)) / jnp.array(_IMAGENET_STD)
        return self.trunk(standardised.astype(self.precision), train)

    def __call__(self, images: Float[Array, "n h w 3"], train: bool = False) -> Float[Array, "n d"]:
        return self.top(self.hidden(images, train), train)


def batch_norm(x: Array, train: bool, name: str, relu: bool = True) -> Array:
    """Batch normalisation whose statistics come from every device's part of the batch."""
    layer = nn.BatchNorm(momentum=0.9, dtype=x.dtype, axis_name=DEVICE_AXIS, name=name)
    x = layer(x, use_running_average=not train)
    return nn.relu(x) if relu else x


def run(
    network: Backbone, params: Any, batch_stats: Any, inputs: Array, part: str = "__call__"
) -> tuple[Array, Any]:
    """A training pass through the network or a part of it: features and new batch statistics."""
    variables = {"params": params, "batch_stats": batch_stats}
    features, changed = network.apply(variables, inputs, True, method=part, mutable="batch_stats")
    return cast(Array, features), changed.get("batch_stats", {})
