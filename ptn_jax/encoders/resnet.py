"""This module defines ResNet (He et al., 2016), with timm's stride in the 3 × 3 convolution."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.encoders.backbone import Backbone, batch_norm
from ptn_jax.encoders.convolution import Conv
from ptn_jax.encoders.views import of_stages


class ResNetBlock(nn.Module):
    """This residual block has two convolutions, or three if it is a bottleneck."""

    features: int
    stride: int
    bottleneck: bool
    axis_name: str | None

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        width, stride = self.features, self.stride
        if self.bottleneck:
            layers = [(width, 1, 1), (width, 3, stride), (4 * width, 1, 1)]
        else:
            layers = [(width, 3, stride), (width, 3, 1)]
        y = x
        for number, layer in enumerate(layers, 1):
            y = Conv(*layer, name=f"conv{number}")(y)
            y = batch_norm(y, train, self.axis_name, f"bn{number}")
            if number < len(layers):
                y = nn.relu(y)
        if x.shape != y.shape:
            x = Conv(y.shape[-1], 1, stride, name="downsample_0")(x)
            x = batch_norm(x, train, self.axis_name, "downsample_1")
        return nn.relu(x + y)


class ResNet(Backbone):
    """This network has a stem, and then stages with the given numbers of blocks."""

    blocks: tuple[int, ...]
    bottleneck: bool

    def stage_of(self, name: str) -> int:
        """Return the stage of a top-level parameter, whose name counts the stages from 1."""
        return int(name[len("layer")]) - 1 if name.startswith("layer") else 0

    @nn.compact
    def layers(self, x: Array, train: bool, with_views: bool) -> list[Float[Array, "n _"]]:
        """Return the mean of the last stage, followed by any further views."""
        stages = []
        x = Conv(64, size=7, stride=2, name="conv1")(x)
        x = nn.relu(batch_norm(x, train, self.axis_name, "bn1"))
        x = nn.max_pool(x, (3, 3), (2, 2), ((1, 1), (1, 1)))
        for stage, blocks in enumerate(self.blocks):
            for block in range(blocks):
                x = ResNetBlock(
                    features=64 * 2**stage,
                    stride=2 if stage > 0 and block == 0 else 1,
                    bottleneck=self.bottleneck,
                    axis_name=self.axis_name,
                    name=f"layer{stage + 1}_{block}",
                )(x, train)
            stages.append(x)
        return of_stages(stages) if with_views else [x.mean((1, 2), dtype=jnp.float32)]
