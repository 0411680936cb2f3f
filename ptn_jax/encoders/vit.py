"""The vision transformer (Dosovitskiy et al., 2021), and DINOv2's (Oquab et al., 2023)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ptn_jax.encoders.backbone import Backbone
from ptn_jax.encoders.views import mean_and_deviation

_CUBIC = -0.75  # PyTorch's bicubic coefficient; jax.image has -0.5
_VIEWED_TWELFTHS = (12, 11, 10, 9, 8, 6, 4)  # of the depth


def _bicubic(old: int, new: int) -> np.ndarray:
    """The matrix that resizes one axis, as the position table was resized in training."""
    centres = (np.arange(new) + 0.5) * old / new - 0.5
    taps = np.floor(centres)[:, None] + np.arange(-1, 3)
    t = np.abs(taps - centres[:, None])
    near, far = ((_CUBIC + 2) * t - _CUBIC - 3) * t * t + 1, _CUBIC * (((t - 5) * t + 8) * t - 4)
    sources = np.eye(old)[taps.clip(0, old - 1).astype(int)]
    return np.einsum("nt,nto->no", np.where(t <= 1, near, far), sources).astype(np.float32)


def _product(first: Array, second: Array, precision: str) -> Array:
    """Multiplies in the given precision and accumulates in float32."""
    factors = first.astype(precision), second.astype(precision)
    return jnp.matmul(*factors, preferred_element_type=jnp.float32)


class Linear(nn.Module):
    features: int
    precision: str

    @nn.compact
    def __call__(self, x: Array) -> Array:
        kernel = self.param("kernel", nn.initializers.lecun_normal(), (x.shape[-1], self.features))
        product = _product(x.reshape(-1, x.shape[-1]), kernel, self.precision)
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return (product + bias).reshape(*x.shape[:-1], -1)


class Block(nn.Module):
    heads: int
    precision: str
    class_token_only: bool  # all that the features need of the last block
    hidden: int
    epsilon: float
    layer_scale: bool

    @nn.compact
    def __call__(self, x: Array) -> Array:
        width = x.shape[-1]

        def by_head(name: str, tokens: Array) -> Array:
            projected = Linear(width, self.precision, name=name)(tokens)
            return projected.reshape(*tokens.shape[:2], self.heads, -1).swapaxes(1, 2)

        def scaled(name: str, branch: Array) -> Array:
            if not self.layer_scale:
                return branch
            return branch * self.param(name, nn.initializers.ones, (width,))

        tokens = nn.LayerNorm(self.epsilon, name="norm1")(x)
        x = x[:, :1] if self.class_token_only else x
        query, key = by_head("query", tokens[:, : x.shape[1]]), by_head("key", tokens)
        logits = _product(query * query.shape[-1] ** -0.5, key.swapaxes(2, 3), self.precision)
        attention = jnp.exp(logits - jax.lax.stop_gradient(logits.max(-1, keepdims=True)))
        # The softmax's division comes after the product, where there is less to divide.
        mixed = _product(attention, by_head("value", tokens), self.precision)
        mixed = (mixed / attention.sum(-1, keepdims=True)).swapaxes(1, 2).reshape(x.shape)
        x = x + scaled("layer_scale1", Linear(width, self.precision, name="dense")(mixed))
        tokens = nn.LayerNorm(self.epsilon, name="norm2")(x)
        hidden = Linear(self.hidden, self.precision, name="fc1")(tokens)
        hidden = hidden * (0.5 + 0.5 * jax.lax.erf(hidden * 0.5**0.5))
        return x + scaled("layer_scale2", Linear(width, self.precision, name="fc2")(hidden))


class VisionTransformer(Backbone):
    """The features are the last class token. The defaults are DINOv2's."""

    width: int
    depth: int
    heads: int
    patch: int
    grid: int  # patches a side in the stored position table
    hidden: int | None = None  # the perceptrons' width, if it is not 4 × `width`
    epsilon: float = 1e-6
    layer_scale: bool = True

    def stage_of(self, name: str) -> int:
        """A quarter of the layers make a stage."""
        if name.startswith("layer_"):
            return 4 * int(name.removeprefix("layer_")) // self.depth
        return 3 if name == "layernorm" else 0

    @nn.compact
    def layers(self, x: Array, train: bool, with_views: bool) -> list[Float[Array, "n _"]]:
        n, side = len(x), x.shape[1] // self.patch
        x = x[:, : side * self.patch, : side * self.patch]
        patches = x.reshape(n, side, self.patch, side, -1).swapaxes(2, 3).reshape(n, side**2, -1)
        normal = nn.initializers.normal()
        table = self.param("positions", normal, (1 + self.grid**2, self.width))
        resize = _bicubic(self.grid, side)
        positions = np.kron(resize, resize) @ table[1:]
        class_token = self.param("class_token", normal, (self.width,)) + table[0]
        tokens = Linear(self.width, self.precision, name="projection")(patches) + positions
        x = jnp.concatenate([jnp.broadcast_to(class_token, (n, 1, self.width)), tokens], 1)
        norm = nn.LayerNorm(self.epsilon, name="layernorm")
        viewed = {-(-self.depth * twelfths // 12) for twelfths in _VIEWED_TWELFTHS}
        views: list[Array] = []
        for layer in range(1, self.depth + 1):
            x = Block(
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
