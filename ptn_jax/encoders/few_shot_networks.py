"""These are the field's two standard networks beside the WRN: ResNet-12 and Conv-4."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.encoders.backbone import Backbone, batch_norm
from ptn_jax.encoders.convolution import Conv
from ptn_jax.encoders.views import of_stages

_LEAK = 0.1


def _halved(x: Float[Array, "n h w c"]) -> Array:
    """Return the 2 × 2 max-pool. A single pixel stays, so that tiny images work too."""
    return nn.max_pool(x, (2, 2), (2, 2)) if min(x.shape[1:3]) > 1 else x


class _ResidualBlock(nn.Module):
    """This block of ResNet-12 has three convolutions and a shortcut, and halves the image."""

    features: int
    axis_name: str | None

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        y = x
        for number in (1, 2, 3):
            y = Conv(self.features, name=f"conv{number}")(y)
            y = batch_norm(y, train, self.axis_name, f"norm{number}")
            if number < 3:
                y = nn.leaky_relu(y, _LEAK)
        x = Conv(self.features, size=1, name="shortcut")(x)
        x = batch_norm(x, train, self.axis_name, "shortcut_norm")
        return _halved(nn.leaky_relu(x + y, _LEAK))


class ResNet12(Backbone):
    """This is the ResNet-12 of Lee et al. (2019), without DropBlock. It gives 640 features."""

    widths: tuple[int, ...] = (64, 160, 320, 640)

    def stage_of(self, name: str) -> int:
        """Return the stage of a top-level parameter. Each block is a stage."""
        return int(name.removeprefix("block"))

    @nn.compact
    def layers(self, x: Array, train: bool, with_views: bool) -> list[Float[Array, "n _"]]:
        """Return the mean of the last stage, followed by any further views."""
        stages = []
        for stage, width in enumerate(self.widths):
            x = _ResidualBlock(width, self.axis_name, name=f"block{stage}")(x, train)
            stages.append(x)
        return of_stages(stages) if with_views else [x.mean((1, 2), dtype=jnp.float32)]


class Conv4(Backbone):
    """This is the Conv-4 of Vinyals et al. (2016). It is flattened: 1,600 features at 84 px."""

    def stage_of(self, name: str) -> int:
        """Return the stage of a top-level parameter. Each convolution is a stage."""
        return int(name[-1])

    @nn.compact
    def layers(self, x: Array, train: bool, with_views: bool) -> list[Float[Array, "n _"]]:
        """Return the flattened last stage, followed by any further views."""
        stages = []
        for stage in range(4):
            x = Conv(64, name=f"conv{stage}")(x)
            x = _halved(nn.relu(batch_norm(x, train, self.axis_name, f"norm{stage}")))
            stages.append(x)
        features = x.reshape(len(x), -1).astype(jnp.float32)
        return [features, *of_stages(stages[:-1])] if with_views else [features]
