"""This backbone of your own is a Conv-4 with GroupNorm and dropout.

ptn pretrain --config=digits --network=examples/own_network.py:DropoutConv4 --workdir=runs/own
"""

import flax.linen as nn
from jax import Array


class DropoutConv4(nn.Module):
    """This maps n × h × w × 3 images in [0, 1] to n × `width` features."""

    width: int = 64
    dropout: float = 0.1

    @nn.compact
    def __call__(self, images: Array, train: bool = False) -> Array:
        x = 2 * images - 1
        for _ in range(4):
            x = nn.relu(nn.GroupNorm(num_groups=8)(nn.Conv(self.width, (3, 3))(x)))
            x = nn.max_pool(x, (2, 2), (2, 2), padding="SAME")
            x = nn.Dropout(self.dropout, deterministic=not train)(x)
        return x.mean((1, 2))
