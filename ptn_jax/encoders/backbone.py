"""This module holds what our networks share: their input, batch normalisation and first weights."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ptn_jax.encoders import convolution
from ptn_jax.encoders.views import Viewed, stacked
from ptn_jax.encoders.weights import IMAGENET_PIXELS, Variables


class Backbone(nn.Module, kw_only=True):
    """A backbone maps RGB images in [0, 1] to features. Each subclass defines the layers."""

    precision: str = "float32"
    axis_name: str | None = None  # the mapped axis that batch statistics span
    pixel_mean: tuple[float, ...] = IMAGENET_PIXELS["pixel_mean"]
    pixel_std: tuple[float, ...] = IMAGENET_PIXELS["pixel_std"]

    def layers(self, x: Array, train: bool, with_views: bool) -> list[Float[Array, "n _"]]:
        """Return the features of standardised pixels in a list, followed by any further views."""
        raise TypeError("Each kind of network has layers of its own.")

    def stage_of(self, name: str) -> int:
        """Return the stage, from 0, of a top-level parameter. The stem counts as stage 0."""
        raise TypeError("Each kind of network has stages of its own.")

    def _standardised(self, images: Array) -> Array:
        centred = images - jnp.array(self.pixel_mean)
        return (centred / jnp.array(self.pixel_std)).astype(self.precision)

    def __call__(self, images: Float[Array, "n h w 3"], train: bool = False) -> Float[Array, "n d"]:
        return self.layers(self._standardised(images), train, with_views=False)[0]

    def viewed(self, images: Float[Array, "n h w 3"]) -> Viewed:
        """Return the features together with the views, which summarise several layers."""
        views = self.layers(self._standardised(images), train=False, with_views=True)
        return Viewed(features=views[0], views=stacked(views))


def batch_norm(x: Array, train: bool, axis_name: str | None, name: str) -> Array:
    """Return `x` after a batch normalisation whose statistics span the devices of the axis."""
    layer = nn.BatchNorm(momentum=0.9, dtype=x.dtype, axis_name=axis_name, name=name)
    return layer(x, use_running_average=not train)


@dataclasses.dataclass(frozen=True)
class Forward:
    """This is a network as a pure function. Equal networks give equal ones, which compile once."""

    network: Backbone

    def __call__(
        self,
        variables: Variables,
        images: Float[Array, "n h w 3"],
        train: bool = False,
        axis_name: str | None = None,
        *,
        forward_mode: bool = False,
    ) -> tuple[Float[Array, "n d"], Variables]:
        """Return the features, and the variables with the batch statistics after this batch."""
        network = self.network.clone(axis_name=axis_name)
        with convolution.only_plain() if forward_mode else contextlib.nullcontext():
            features, changed = network.apply(variables, images, train, mutable="batch_stats")
        return features, {**variables, "batch_stats": changed.get("batch_stats", {})}

    def viewed(self, variables: Variables, images: Float[Array, "n h w 3"]) -> Viewed:
        """Return the features together with summaries of several layers."""
        return self.network.apply(variables, images, method=self.network.viewed)  # type: ignore[return-value]

    def stage_of(self, name: str) -> int:
        """Return the stage, from 0, that a top-level parameter belongs to."""
        return self.network.stage_of(name)


def he_normal(normal: Callable[[int], Any], network: Backbone) -> Variables:
    """Return a convolutional network's untrained variables, with kernels from N(0, 2 / fan-out).

    `normal` draws for all the kernels at once, since compiling a draw for each outlasts a small
    run.
    """
    side = 8 * getattr(network, "stem_stride", 1)
    shapes = jax.eval_shape(network.init, jax.random.key(0), np.zeros((1, side, side, 3), "f4"))
    leaves, structure = jax.tree.flatten_with_path(shapes)
    sizes = [leaf.size if path[-1].key == "kernel" else 0 for path, leaf in leaves]
    draws = normal(sum(sizes))

    def initial(name: str, leaf: Any, end: int) -> Any:
        if name != "kernel":
            return np.full(leaf.shape, name in ("scale", "var"), np.float32)
        fan_out = leaf.size // leaf.shape[2]
        return draws[end - leaf.size : end].reshape(leaf.shape) * np.float32(2 / fan_out) ** 0.5

    pairs = zip(leaves, itertools.accumulate(sizes), strict=True)
    values = [initial(path[-1].key, leaf, end) for (path, leaf), end in pairs]
    return jax.tree.unflatten(structure, values)
