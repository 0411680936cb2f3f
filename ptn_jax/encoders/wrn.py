"""This module defines the wide residual network, or WRN (Zagoruyko and Komodakis, 2016)."""

import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ptn_jax.encoders.backbone import Backbone, Forward, batch_norm, he_normal
from ptn_jax.encoders.convolution import Conv
from ptn_jax.encoders.views import of_stages
from ptn_jax.encoders.weights import Variables
from ptn_jax.errors import InputError


class WideBlock(nn.Module):
    """This residual block normalises and activates before each of its two convolutions."""

    features: int
    stride: int
    axis_name: str | None

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        active = nn.relu(batch_norm(x, train, self.axis_name, "norm1"))
        y = Conv(self.features, stride=self.stride, name="conv1")(active)
        y = nn.relu(batch_norm(y, train, self.axis_name, "norm2"))
        y = Conv(self.features, name="conv2")(y)
        if x.shape != y.shape:
            x = Conv(self.features, size=1, stride=self.stride, name="shortcut")(active)
        return x + y


class BiasedBlock(WideBlock):
    """TIM's block has biases, strides in its second layer, and gives its shortcut the raw input."""

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        conv = functools.partial(Conv, self.features, use_bias=True)
        y = conv(name="conv1")(nn.relu(batch_norm(x, train, self.axis_name, "norm1")))
        y = nn.relu(batch_norm(y, train, self.axis_name, "norm2"))
        y = conv(stride=self.stride, name="conv2")(y)
        if x.shape != y.shape:
            x = conv(size=1, stride=self.stride, name="shortcut")(x)
        return x + y


def _in_patches(images: Float[Array, "n h w c"], side: int) -> Float[Array, "n rows columns _"]:
    """Return each square of pixels as one pixel of many channels, and drop any edge left over."""
    n, h, w, c = images.shape
    rows, columns = h // side, w // side
    squares = images[:, : rows * side, : columns * side].reshape(n, rows, side, columns, side * c)
    return squares.swapaxes(2, 3).reshape(n, rows, columns, -1)


class WideResNet(Backbone):
    """A WRN has a stem and three stages, at strides 1, 2 and 2. It gives 64 × `width` features."""

    depth: int
    width: int
    stem_stride: int = 1
    has_biases: bool = False

    def stage_of(self, name: str) -> int:
        """Return the stage of a top-level parameter. The final normalisation is in the last."""
        return int(name[len("block")]) if name.startswith("block") else {"stem": 0, "norm": 2}[name]

    @nn.compact
    def layers(self, x: Array, train: bool, with_views: bool) -> list[Float[Array, "n _"]]:
        """Return the mean of the last stage, followed by any further views."""
        stages = []
        stem = Conv(16 * self.stem_stride, use_bias=self.has_biases, name="stem")
        x = stem(_in_patches(x, self.stem_stride))
        block_type = BiasedBlock if self.has_biases else WideBlock
        for stage in range(3):
            for block in range((self.depth - 4) // 6):
                x = block_type(
                    features=16 * self.width * 2**stage,
                    stride=2 if stage > 0 and block == 0 else 1,
                    axis_name=self.axis_name,
                    name=f"block{stage}_{block}",
                )(x, train)
            stages.append(x)
        x = nn.relu(batch_norm(x, train, self.axis_name, "norm"))
        stages[-1] = x
        return of_stages(stages) if with_views else [x.mean((1, 2), dtype=jnp.float32)]


@functools.partial(jax.jit, static_argnames=("depth", "width", "stem_stride"))
def wrn_init(
    key: PRNGKeyArray, depth: int = 28, width: int = 10, *, stem_stride: int = 1
) -> Variables:
    """Return the weights of an untrained WRN-depth-width, the encoder f_θ of Algorithm 1, line 1.

    Each kernel is drawn from N(0, 2 / fan-out). Batch normalisation starts as the identity.

    Args:
        key: a random key.
        depth: 10, 16, 22, 28, …: three stages of (depth − 4) / 6 blocks. Static under `jit`.
        width: the widening factor; the network gives 64 × width features. Static under `jit`.
        stem_stride: the stages see this many times fewer pixels a side. Static under `jit`.

    Returns:
        `{"params": …, "batch_stats": …}`, in float32, for images of any size.
    """
    if depth < 10 or depth % 6 != 4 or width < 1:
        raise InputError(f"There is no WRN-{depth}-{width}: the depths are 10, 16, 22, 28, ….")
    network = WideResNet(depth=depth, width=width, stem_stride=stem_stride)
    return he_normal(lambda count: jax.random.normal(key, (count,), jnp.float32), network)


def sizes_of(variables: Variables) -> dict[str, Any]:
    """Return the sizes of the WRN that these weights belong to, leaving out a stem stride of 1."""
    params = variables["params"]
    blocks = sum(name.startswith("block") for name in params)
    sizes = {"depth": 2 * blocks + 4, "width": params["norm"]["scale"].shape[-1] // 64}
    stem_stride = params["stem"]["kernel"].shape[-1] // 16
    if "bias" in params["stem"]:
        sizes["has_biases"] = True
    return sizes | ({"stem_stride": stem_stride} if stem_stride > 1 else {})


def wrn_forward(
    variables: Variables,
    images: Float[Array, "n h w 3"],
    train: bool = False,
    axis_name: str | None = None,
    *,
    precision: str = "float32",
    forward_mode: bool = False,
) -> tuple[Float[Array, "n d"], Variables]:
    """Return the features z = f_θ(x), the spatial mean of the last stage (Algorithm 1, line 3).

    Args:
        variables: as `wrn_init` gives them. They decide the network's sizes.
        images: n × height × width × 3, RGB in [0, 1].
        train: normalise by this batch's statistics, and update the running ones. Static.
        axis_name: the axis of a `pmap` or `vmap` over which those statistics are taken.
        precision: "float32" or "bfloat16", for the computation; the weights stay in float32.
        forward_mode: allow `jax.jvp` and Hessian-vector products on a CPU, where ordinary
            gradients then take about twice as long. Static.

    Returns:
        The n × (64 × width) features, and the variables with their new batch statistics.
    """
    network = WideResNet(**sizes_of(variables), precision=precision)
    return Forward(network)(variables, images, train, axis_name, forward_mode=forward_mode)
