"""The wide residual network (Zagoruyko and Komodakis, 2016), with pre-activation blocks."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.encoders.backbone import Backbone, batch_norm
from ptn_jax.encoders.convolution import Conv


class Block(nn.Module):
    features: int
    stride: int

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        active = batch_norm(x, train, "norm1")
        y = Conv(self.features, stride=self.stride, name="conv1")(active)
        y = Conv(self.features, name="conv2")(batch_norm(y, train, "norm2"))
        if x.shape != y.shape:
            x = Conv(self.features, size=1, stride=self.stride, name="shortcut")(active)
        return x + y


class WideResNet(Backbone):
    """Three stages at strides 1, 2 and 2, giving 64 × `width` features."""

    depth: int
    width: int

    @nn.compact
    def features(self, x: Array, train: bool) -> Float[Array, "n d"]:
        x = Conv(16, name="stem")(x)
        for stage in range(3):
            for block in range((self.depth - 4) // 6):
                stride = 2 if stage > 0 and block == 0 else 1
                x = Block(16 * self.width * 2**stage, stride, name=f"block{stage}_{block}")(
                    x, train
                )
        return batch_norm(x, train, "norm").mean((1, 2), dtype=jnp.float32)
