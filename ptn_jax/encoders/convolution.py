"""This module defines a convolution with hand-written gradients, since XLA's are slow on a CPU."""

import contextlib
import contextvars
from collections.abc import Iterator

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.encoders import winograd

Images = Float[Array, "n h w c"]
Kernel = Float[Array, "size size c o"]

_PIXELS_IN_CACHE = 1024
_is_plain = contextvars.ContextVar("is_plain", default=False)


def plain(images: Images, kernel: Kernel, stride: int, padding: list | None = None) -> Images:
    """Return XLA's convolution, padded by half the kernel on every side as PyTorch's are."""
    padding = padding or [(kernel.shape[0] // 2,) * 2] * 2
    layout = ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(
        images, kernel, (stride, stride), padding, dimension_numbers=layout
    )


def _in_chunks(*arrays: Images) -> list[Array]:
    """Return each array with its images grouped into chunks that fit a CPU's cache."""
    n, h, w, c = arrays[-1].shape
    # A wide kernel outweighs the images, and must be read as seldom as possible.
    pixels = _PIXELS_IN_CACHE * max(1, c // 128) ** 2
    size = max(size for size in range(1, max(1, pixels // (h * w)) + 1) if n % size == 0)
    return [array.reshape(-1, size, *array.shape[1:]) for array in arrays]


def _forward(images: Images, kernel: Kernel, stride: int) -> Images:
    """Return the convolution, by the fastest way on a CPU for this kernel and stride."""
    if len(kernel) == 1:
        return images[:, ::stride, ::stride] @ kernel[0, 0]
    if stride == 1:
        return winograd.convolve(_in_chunks(images)[0], kernel).reshape(*images.shape[:3], -1)
    return plain(images, kernel, stride)


def _kernel_gradient(images: Images, cotangent: Images, size: int, stride: int) -> Kernel:
    """Return the gradient of the kernel, by one matrix product for each of its positions."""
    (_, h, w, o), c = cotangent.shape, images.shape[-1]

    def add(total: list[Array], chunk: list[Array]) -> tuple[list[Array], None]:
        padded = jnp.pad(chunk[0], ((0, 0), *[(size // 2,) * 2] * 2, (0, 0)))
        taps = [
            padded[:, y : y + stride * h : stride, x : x + stride * w : stride].reshape(-1, c).T
            for y in range(size)
            for x in range(size)
        ]
        # A product is far slower if the transposition is folded into it.
        pairs = zip(total, jax.lax.optimization_barrier(taps), strict=True)
        return [sum_ + tap @ chunk[1].reshape(-1, o) for sum_, tap in pairs], None

    total, _ = jax.lax.scan(
        add, [jnp.zeros((c, o), images.dtype)] * size**2, _in_chunks(images, cotangent)
    )
    return jnp.stack(total).reshape(size, size, c, o)


def _strided_image_gradient(cotangent: Images, kernel: Kernel) -> Images:
    """Return the gradient of the images under a 3 × 3 convolution at stride 2.

    Even pixels meet the kernel's middle and odd ones its edges. Treating them apart multiplies no
    zeros.
    """
    (n, h, w, _), flipped = cotangent.shape, kernel[::-1, ::-1].swapaxes(2, 3)
    phases = [(slice(1, 2), (0, 0)), (slice(0, 3, 2), (0, 1))]
    rows = [
        jnp.stack([plain(cotangent, flipped[y, x], 1, [pad_y, pad_x]) for x, pad_x in phases], 3)
        for y, pad_y in phases
    ]
    return jnp.stack(rows, 2).reshape(n, 2 * h, 2 * w, -1)


def _backward(stride: int, saved: tuple[Images, Kernel], cotangent: Images) -> tuple[Array, Array]:
    """Return the gradients of the images and of the kernel, as `jax.custom_vjp` asks."""
    images, kernel = saved
    if len(kernel) == 1:
        (by_image,) = jax.linear_transpose(lambda x: _forward(x, kernel, stride), images)(cotangent)
    elif stride == 1:
        by_image, by_kernel = winograd.gradients(kernel, *_in_chunks(images, cotangent))
        return by_image.reshape(images.shape), by_kernel
    else:
        _, h, w, _ = images.shape
        by_image = _strided_image_gradient(cotangent, kernel)[:, :h, :w]
    return by_image, _kernel_gradient(images, cotangent, len(kernel), stride)


fast = jax.custom_vjp(_forward, nondiff_argnums=(2,))
fast.defvjp(lambda x, kernel, stride: (_forward(x, kernel, stride), (x, kernel)), _backward)


@contextlib.contextmanager
def only_plain() -> Iterator[None]:
    """Use XLA's convolution inside, since hand-written gradients rule out forward mode."""
    token = _is_plain.set(True)
    try:
        yield
    finally:
        _is_plain.reset(token)


class Conv(nn.Module):
    """This layer convolves at stride 1 or 2, and returns the precision of its input."""

    features: int
    size: int = 3
    stride: int = 1
    use_bias: bool = False

    @nn.compact
    def __call__(self, x: Images) -> Images:
        he_normal = nn.initializers.variance_scaling(2.0, "fan_out", "normal")
        kernel = self.param("kernel", he_normal, (self.size, self.size, x.shape[-1], self.features))
        if self.size in (1, 3) and jax.default_backend() == "cpu" and not _is_plain.get():
            # XLA has no bfloat16 convolution for CPUs, and Winograd needs the precision.
            y = fast(x.astype("float32"), kernel.astype("float32"), self.stride).astype(x.dtype)
        else:
            y = plain(x, kernel.astype(x.dtype), self.stride)
        if self.use_bias:
            y += self.param("bias", nn.initializers.zeros, (self.features,)).astype(y.dtype)
        return y
