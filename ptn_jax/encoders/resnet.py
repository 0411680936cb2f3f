"""ResNet (He et al., 2016) with the stride in the 3 × 3 convolution, as timm builds it."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.encoders.backbone import Backbone, batch_norm
from ptn_jax.encoders.convolution import Conv


class Block(nn.Module):
    features: int
    stride: int
    bottleneck: bool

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
            y = batch_norm(y, train, f"bn{number}", relu=number < len(layers))
        if x.shape != y.shape:
            x = Conv(y.shape[-1], 1, stride, name="downsample_0")(x)
            x = batch_norm(x, train, "downsample_1", relu=False)
        return nn.relu(x + y)


class ResNet(Backbone):
    blocks: tuple[int, ...]
    bottleneck: bool

    @nn.compact
    def features(self, x: Array, train: bool) -> Float[Array, "n d"]:
        x = batch_norm(Conv(64, 7, 2, name="conv1")(x), train, "bn1")
        x = nn.max_pool(x, (3, 3), (2, 2), ((1, 1), (1, 1)))
        for stage, blocks in enumerate(self.blocks):
            for block in range(blocks):
                stride, name = 2 if stage > 0 and block == 0 else 1, f"layer{stage + 1}_{block}"
                x = Block(64 * 2**stage, stride, self.bottleneck, name=name)(x, train)
        return x.mean((1, 2), dtype=jnp.float32)
