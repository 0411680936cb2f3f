"""This module defines SigLIP (Zhai et al., 2023), and so SigLIP 2 (Tschannen et al., 2025).

Two transformers embed images and texts in one space, so a class's name can stand for an example.
"""

import functools
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.encoders.views import mean_and_deviation
from ptn_jax.encoders.vit import (
    Linear,
    TransformerBlock,
    VisionTransformer,
    attention,
    bicubic,
    patches_of,
    perceptron,
)

_SiglipBlock = functools.partial(
    TransformerBlock, class_token_only=False, layer_scale=False, has_tanh_gelu=True
)
# These views follow the pooled vector. Each names a layer, in twelfths of the depth, and either
# the mean (0) or the deviation (1) of its patches.
_VIEWS = ((12, 0), (10, 0), (10, 1), (8, 0), (8, 1), (6, 0), (6, 1), (4, 0), (4, 1))


class AttentionPooling(nn.Module):
    """The pooling head lets one learned query attend to all the patches."""

    heads: int
    precision: str
    hidden: int
    epsilon: float

    @nn.compact
    def __call__(self, tokens: Float[Array, "n patches d"]) -> Float[Array, "n d"]:
        probe = self.param("probe", nn.initializers.normal(), (tokens.shape[-1],))
        probes = jnp.broadcast_to(probe, (len(tokens), 1, len(probe)))
        x = attention(probes, tokens, self.heads, self.precision)
        normed = nn.LayerNorm(self.epsilon, name="norm2")(x)
        return (x + perceptron(normed, self.hidden, self.precision, has_tanh_gelu=True))[:, 0]


class SiglipVision(VisionTransformer):
    """The image tower has no class token. Its features are the pooled vector."""

    def stage_of(self, name: str) -> int:
        """Return the stage of a top-level parameter. The head is part of the last."""
        return 3 if name == "head" else super().stage_of(name)

    @nn.compact
    def layers(self, x: Array, train: bool, with_views: bool) -> list[Float[Array, "n _"]]:
        """Return the pooled vector, followed by any further views."""
        side, hidden = x.shape[1] // self.patch, self.hidden or 4 * self.width
        positions = self.param("positions", nn.initializers.normal(), (self.grid**2, self.width))
        if side != self.grid:
            positions = jnp.kron(*[bicubic(self.grid, side)] * 2) @ positions
        x = Linear(self.width, self.precision, name="projection")(patches_of(x, self.patch))
        x, norm = x + positions, nn.LayerNorm(self.epsilon, name="layernorm")
        sizes: dict[str, Any] = {
            "heads": self.heads,
            "precision": self.precision,
            "epsilon": self.epsilon,
        }
        outputs = []
        for layer in range(self.depth):
            outputs.append(x := _SiglipBlock(**sizes, hidden=hidden, name=f"layer_{layer}")(x))
        views = [
            AttentionPooling(self.heads, self.precision, hidden, self.epsilon, name="head")(norm(x))
        ]
        for twelfths, summary in _VIEWS if with_views else ():
            patches = norm(outputs[-(-self.depth * twelfths // 12) - 1])
            views.append(mean_and_deviation(patches)[summary])
        return views


class SiglipText(nn.Module):
    """The text tower takes the tokens' vectors, so that its huge vocabulary can stay on disk."""

    depth: int
    heads: int
    hidden: int
    epsilon: float
    projection: int

    @nn.compact
    def __call__(self, tokens: Float[Array, "n length d"]) -> Float[Array, "n projection"]:
        x = tokens + self.param("positions", nn.initializers.normal(), tokens.shape[1:])
        sizes: dict[str, Any] = {
            "heads": self.heads,
            "hidden": self.hidden,
            "epsilon": self.epsilon,
        }
        for layer in range(self.depth):
            x = _SiglipBlock(**sizes, precision="float32", name=f"layer_{layer}")(x)
        # The last place stands for the text, even where it is padding.
        last = nn.LayerNorm(self.epsilon, name="layernorm")(x[:, -1])
        return Linear(self.projection, "float32", name="head")(last)
