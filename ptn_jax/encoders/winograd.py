"""3 × 3 convolution by Winograd's F(4 × 4, 3 × 3): a quarter of the multiplications.

Every transform is a matrix product, which XLA's CPU backend runs far faster than a gather.
The matrices are those of Lavin and Gray, "Fast Algorithms for Convolutional Neural Networks".
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_INPUT = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ]
)
_KERNEL = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_OUTPUT = np.array(
    [[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]]
)
_KERNEL_2D: Any = np.kron(_KERNEL, _KERNEL).astype(np.float32)
_OUTPUT_2D: Any = np.kron(_OUTPUT, _OUTPUT).astype(np.float32)


def _tile_count(length: int) -> int:
    return -(-length // 4)


def _band(length: int) -> np.ndarray:
    """One matrix that pads an axis, cuts it into overlapping tiles and transforms each."""
    tiles = _tile_count(length)
    band = np.zeros((6, tiles, 4 * tiles + 2), np.float32)
    for tile in range(tiles):
        band[:, tile, 4 * tile : 4 * tile + 6] = _INPUT
    return band[:, :, 1 : length + 1].reshape(-1, length)


def _transform_images(images: Float[Array, "n h w c"]) -> Float[Array, "36 tiles c"]:
    n, h, w, c = images.shape
    rows = _band(h) @ images.transpose(1, 2, 0, 3).reshape(h, -1)
    both = _band(w) @ rows.reshape(-1, w, n * c).transpose(1, 0, 2).reshape(w, -1)
    tiles = both.reshape(6, _tile_count(w), 6, _tile_count(h), n, c)
    return tiles.transpose(2, 0, 4, 3, 1, 5).reshape(36, -1, c)


def transform_kernel(kernel: Float[Array, "3 3 c o"]) -> Float[Array, "36 c o"]:
    return (_KERNEL_2D @ kernel.reshape(9, -1)).reshape(36, *kernel.shape[2:])


def convolve(images: Float[Array, "n h w c"], transformed: Float[Array, "36 c o"]) -> Array:
    """Stride 1, padding 1, with a kernel from `transform_kernel`."""
    n, h, w, _ = images.shape
    down, across = _tile_count(h), _tile_count(w)
    tiles = _OUTPUT_2D @ (_transform_images(images) @ transformed).reshape(36, -1)
    tiles = tiles.reshape(4, 4, n, down, across, -1).transpose(2, 3, 0, 4, 1, 5)
    return tiles.reshape(n, 4 * down, 4 * across, -1)[:, :h, :w]


def transformed_gradient(
    images: Float[Array, "n h w c"], cotangent: Float[Array, "n h w o"]
) -> Float[Array, "36 c o"]:
    """The gradient of `convolve` with respect to the transformed kernel."""
    n, h, w, o = cotangent.shape
    padded = jnp.pad(cotangent, ((0, 0), (0, -h % 4), (0, -w % 4), (0, 0)))
    tiles = padded.reshape(n, _tile_count(h), 4, _tile_count(w), 4, o).transpose(2, 4, 0, 1, 3, 5)
    spread = (_OUTPUT_2D.T @ tiles.reshape(16, -1)).reshape(36, -1, o)
    return jnp.einsum("ktc,kto->kco", _transform_images(images), spread)


def kernel_gradient(transformed: Float[Array, "36 c o"]) -> Float[Array, "3 3 c o"]:
    return (_KERNEL_2D.T @ transformed.reshape(36, -1)).reshape(3, 3, *transformed.shape[1:])
