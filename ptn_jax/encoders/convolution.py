"""Convolution, with hand-derived 3 × 3 gradients for CPUs, where XLA's own are slow."""

import functools
from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.encoders import winograd

Images = Float[Array, "n h w c"]
Kernel = Float[Array, "size size c o"]

_WINOGRAD_CHANNELS = 64  # with fewer, the transforms cost more than they save
_PIXELS_IN_CACHE = 1024


def plain(images: Images, kernel: Kernel, stride: int, padding: list | None = None) -> Images:
    """XLA's convolution, padded by half the kernel on every side as PyTorch's networks are."""
    padding = padding or [(kernel.shape[0] // 2,) * 2] * 2
    layout = ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(
        images, kernel, (stride, stride), padding, dimension_numbers=layout
    )


def _chunk_size(images: Images) -> int:
    n, h, w, c = images.shape
    # A wide kernel outweighs the images, and must be read as seldom as possible.
    pixels = _PIXELS_IN_CACHE * max(1, c // 128) ** 2
    return max(size for size in range(1, max(1, pixels // (h * w)) + 1) if n % size == 0)


def _chunks(images: Images, size: int) -> Array:
    return images.reshape(-1, size, *images.shape[1:])


def _sum_over_chunks(term: Callable, images: Images, cotangent: Images) -> Array:
    size = _chunk_size(cotangent)
    chunks = _chunks(images, size), _chunks(cotangent, size)
    shapes = jax.eval_shape(term, images[:size], cotangent[:size])
    total, _ = jax.lax.scan(
        lambda total, pair: (jax.tree.map(jnp.add, total, term(*pair)), None),
        jax.tree.map(jnp.zeros_like, shapes),
        chunks,
    )
    return jnp.asarray(total)


def _suits_winograd(kernel: Kernel, stride: int) -> bool:
    return stride == 1 and min(kernel.shape[2:]) >= _WINOGRAD_CHANNELS


def _forward(images: Images, kernel: Kernel, stride: int) -> Images:
    if not _suits_winograd(kernel, stride):
        return plain(images, kernel, stride)
    convolve = functools.partial(winograd.convolve, transformed=winograd.transform_kernel(kernel))
    chunks = _chunks(images, _chunk_size(images))
    return jax.lax.map(convolve, chunks).reshape(*images.shape[:3], -1)


def _tap_gradients(images: Images, cotangent: Images, stride: int) -> list[Array]:
    """One matrix product for each of the kernel's nine taps."""
    (_, h, w, o), c = cotangent.shape, images.shape[-1]
    if stride == 1:
        # Shifting the images sideways and the cotangent up and down takes six copies, not nine.
        wide = jnp.pad(images, ((0, 0), (0, 0), (1, 1), (0, 0)))
        tall = jnp.pad(cotangent, ((0, 0), (1, 1), (0, 0), (0, 0)))
        columns = [wide[:, :, x : x + w].reshape(-1, c).T for x in range(3)]
        rows = [tall[:, 2 - y : 2 - y + h].reshape(-1, o) for y in range(3)]
        columns, rows = jax.lax.optimization_barrier((columns, rows))
        return [column @ row for row in rows for column in columns]
    padded = jnp.pad(images, ((0, 0), (1, 1), (1, 1), (0, 0)))
    taps = [padded[:, y : y + 2 * h : 2, x : x + 2 * w : 2] for y in range(3) for x in range(3)]
    return [tap.reshape(-1, c).T @ cotangent.reshape(-1, o) for tap in taps]


def _image_gradient(cotangent: Images, kernel: Kernel, stride: int) -> Images:
    flipped = kernel[::-1, ::-1].swapaxes(2, 3)
    if stride == 1:
        return _forward(cotangent, flipped, 1)
    # Even pixels meet the middle tap and odd ones the outer two, so no zeros are multiplied.
    n, h, w, _ = cotangent.shape
    phases = [(slice(1, 2), (0, 0)), (slice(0, 3, 2), (0, 1))]
    rows = [
        jnp.stack([plain(cotangent, flipped[y, x], 1, [pad_y, pad_x]) for x, pad_x in phases], 3)
        for y, pad_y in phases
    ]
    return jnp.stack(rows, 2).reshape(n, 2 * h, 2 * w, -1)


def _backward(stride: int, saved: tuple[Images, Kernel], cotangent: Images) -> tuple[Array, Array]:
    images, kernel = saved
    if _suits_winograd(kernel, stride):
        transformed = _sum_over_chunks(winograd.transformed_gradient, images, cotangent)
        kernel_gradient = winograd.kernel_gradient(transformed)
    else:
        taps = functools.partial(_tap_gradients, stride=stride)
        kernel_gradient = _sum_over_chunks(taps, images, cotangent).reshape(kernel.shape)
    _, h, w, _ = images.shape
    return _image_gradient(cotangent, kernel, stride)[:, :h, :w], kernel_gradient


fast_3x3 = jax.custom_vjp(_forward, nondiff_argnums=(2,))
fast_3x3.defvjp(lambda x, kernel, stride: (_forward(x, kernel, stride), (x, kernel)), _backward)


class Conv(nn.Module):
    """A convolution without bias, at stride 1 or 2, computed in the precision of its input."""

    features: int
    size: int = 3
    stride: int = 1

    @nn.compact
    def __call__(self, x: Images) -> Images:
        he_normal = nn.initializers.variance_scaling(2.0, "fan_out", "normal")
        kernel = self.param("kernel", he_normal, (self.size, self.size, x.shape[-1], self.features))
        if self.size == 1:
            return x[:, :: self.stride, :: self.stride] @ kernel[0, 0].astype(x.dtype)
        if self.size == 3 and jax.default_backend() == "cpu":
            # XLA has no bfloat16 convolution for CPUs, and Winograd needs the precision.
            return fast_3x3(x.astype(jnp.float32), kernel, self.stride).astype(x.dtype)
        return plain(x, kernel.astype(x.dtype), self.stride)
