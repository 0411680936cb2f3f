"""This module defines ViT (Dosovitskiy et al., 2021) and DINOv2 (Oquab et al., 2023)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ptn_jax.encoders.backbone import Backbone
from ptn_jax.encoders.views import mean_and_deviation

_CUBIC = -0.75  # PyTorch's bicubic coefficient; jax.image has -0.5
_VIEWED_TWELFTHS = (12, 11, 10, 9, 8, 6, 4)  # These layers, in twelfths of the depth, give views.


def bicubic(old: int, new: int) -> np.ndarray:
    """Return the matrix that resizes one axis of the position table, exactly as PyTorch does."""
    centres = (np.arange(new) + 0.5) * old / new - 0.5
    taps = np.floor(centres)[:, None] + np.arange(-1, 3)
    t = np.abs(taps - centres[:, None])
    near, far = ((_CUBIC + 2) * t - _CUBIC - 3) * t * t + 1, _CUBIC * (((t - 5) * t + 8) * t - 4)
    sources = np.eye(old)[taps.clip(0, old - 1).astype(int)]
    return np.einsum("nt,nto->no", np.where(t <= 1, near, far), sources).astype(np.float32)


def _product(first: Array, second: Array, precision: str) -> Array:
    """Return a matrix product that multiplies in the given precision and adds in float32."""
    factors = first.astype(precision), second.astype(precision)
    return jnp.matmul(*factors, preferred_element_type=jnp.float32)


class Linear(nn.Module):
    """This dense layer multiplies in the given precision, and returns float32."""

    features: int
    precision: str

    @nn.compact
    def __call__(self, x: Array) -> Array:
        kernel = self.param("kernel", nn.initializers.lecun_normal(), (x.shape[-1], self.features))
        product = _product(x.reshape(-1, x.shape[-1]), kernel, self.precision)
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return (product + bias).reshape(*x.shape[:-1], -1)


def patches_of(images: Float[Array, "n h w 3"], patch: int) -> Float[Array, "n patches _"]:
    """Return each image's whole patches, row by row."""
    n, side = len(images), images.shape[1] // patch
    images = images[:, : side * patch, : side * patch]
    return images.reshape(n, side, patch, side, -1).swapaxes(2, 3).reshape(n, side**2, -1)


def attention(queries: Array, tokens: Array, heads: int, precision: str) -> Array:
    """Return the queries' attention to the tokens. Its layers join the module that calls it."""
    width = tokens.shape[-1]

    def by_head(name: str, inputs: Array) -> Array:
        projected = Linear(width, precision, name=name)(inputs)
        return projected.reshape(*inputs.shape[:2], heads, -1).swapaxes(1, 2)

    query, key = by_head("query", queries), by_head("key", tokens)
    logits = _product(query * query.shape[-1] ** -0.5, key.swapaxes(2, 3), precision)
    weights = jnp.exp(logits - jax.lax.stop_gradient(logits.max(-1, keepdims=True)))
    # The softmax's division comes after the product, where there is less to divide.
    mixed = _product(weights, by_head("value", tokens), precision)
    mixed = (mixed / weights.sum(-1, keepdims=True)).swapaxes(1, 2).reshape(queries.shape)
    return Linear(width, precision, name="dense")(mixed)


def perceptron(tokens: Array, width: int, precision: str, *, has_tanh_gelu: bool) -> Array:
    """Return the tokens after two layers, which join the module that calls it."""
    hidden = Linear(width, precision, name="fc1")(tokens)
    if has_tanh_gelu:
        hidden = jax.nn.gelu(hidden, approximate=True)
    else:
        hidden = hidden * (0.5 + 0.5 * jax.lax.erf(hidden * 0.5**0.5))
    return Linear(tokens.shape[-1], precision, name="fc2")(hidden)


class TransformerBlock(nn.Module):
    """This block applies attention and then a perceptron, each after a layer normalisation."""

    heads: int
    precision: str
    class_token_only: bool  # The features need no other token of the last block.
    hidden: int
    epsilon: float
    layer_scale: bool
    has_tanh_gelu: bool = False

    @nn.compact
    def __call__(self, x: Array) -> Array:
        def scaled(name: str, branch: Array) -> Array:
            if not self.layer_scale:
                return branch
            return branch * self.param(name, nn.initializers.ones, (x.shape[-1],))

        tokens = nn.LayerNorm(self.epsilon, name="norm1")(x)
        x = x[:, :1] if self.class_token_only else x
        attended = attention(tokens[:, : x.shape[1]], tokens, self.heads, self.precision)
        x = x + scaled("layer_scale1", attended)
        tokens = nn.LayerNorm(self.epsilon, name="norm2")(x)
        mixed = perceptron(tokens, self.hidden, self.precision, has_tanh_gelu=self.has_tanh_gelu)
        return x + scaled("layer_scale2", mixed)


class VisionTransformer(Backbone):
    """This network's features are its last class token. Its defaults are DINOv2's."""

    width: int
    depth: int
    heads: int
    patch: int
    grid: int  # patches a side in the stored position table
    hidden: int | None = None  # the perceptrons' width, if it is not 4 × `width`
    epsilon: float = 1e-6
    layer_scale: bool = True

    def stage_of(self, name: str) -> int:
        """Return the stage of a top-level parameter. A quarter of the layers make a stage."""
        if name.startswith("layer_"):
            return 4 * int(name.removeprefix("layer_")) // self.depth
        return 3 if name == "layernorm" else 0

    @nn.compact
    def layers(self, x: Array, train: bool, with_views: bool) -> list[Float[Array, "n _"]]:
        """Return the last class token, followed by any further views."""
        n, side = len(x), x.shape[1] // self.patch
        patches = patches_of(x, self.patch)
        normal = nn.initializers.normal()
        table = self.param("positions", normal, (1 + self.grid**2, self.width))
        resize = bicubic(self.grid, side)
        positions = np.kron(resize, resize) @ table[1:]
        class_token = self.param("class_token", normal, (self.width,)) + table[0]
        tokens = Linear(self.width, self.precision, name="projection")(patches) + positions
        x = jnp.concatenate([jnp.broadcast_to(class_token, (n, 1, self.width)), tokens], 1)
        norm = nn.LayerNorm(self.epsilon, name="layernorm")
        viewed = {-(-self.depth * twelfths // 12) for twelfths in _VIEWED_TWELFTHS}
        views: list[Array] = []
        for layer in range(1, self.depth + 1):
            x = TransformerBlock(
                heads=self.heads,
                precision=self.precision,
                class_token_only=layer == self.depth and not with_views,
                hidden=self.hidden or 4 * self.width,
                epsilon=self.epsilon,
                layer_scale=self.layer_scale,
                name=f"layer_{layer - 1}",
            )(x)
            if with_views and layer in viewed:
                views = [norm(x[:, 0]), *mean_and_deviation(norm(x[:, 1:])), *views]
        return views or [norm(x[:, 0])]
