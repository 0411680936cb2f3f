"""This module convolves 3 × 3 by Winograd's F(4 × 4, 3 × 3), with a quarter of the products.

The matrices are those of Lavin and Gray, "Fast Algorithms for Convolutional Neural Networks".
Images come in chunks that fit a CPU's cache. The stride and the padding are 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.lib.stride_tricks import sliding_window_view

Chunks = Float[Array, "chunks n h w c"]
Kernel = Float[Array, "3 3 c o"]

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


def _transform(matrix: np.ndarray, tiles: Array) -> Array:
    """Return M T Mᵀ for the matrix M and every tile T. The first axis runs over a tile's pixels."""
    (after, before), factor = matrix.shape, jnp.asarray(matrix, jnp.float32)
    rows = (factor @ tiles.reshape(before, -1)).reshape(after, before, -1)
    return (jnp.broadcast_to(factor, (after, after, before)) @ rows).reshape(-1, *tiles.shape[1:])


def _places(chunks: Chunks, margin: int) -> np.ndarray:
    """Return where each pixel of each tile lies in its chunk, or −1 where it is padding."""
    _, n, h, w, _ = chunks.shape
    places, side = np.arange(n * h * w, dtype=np.int32).reshape(n, h, w), 4 + 2 * margin
    padding = (0, 0), (margin, margin + -h % 4), (margin, margin + -w % 4)
    windows = sliding_window_view(np.pad(places, padding, constant_values=-1), (side, side), (1, 2))
    return windows[:, ::4, ::4].reshape(-1, side * side).T


def _take(pixels: Float[Array, "pixels c"], rows: Any) -> Array:
    """Return some rows, without the checks of the indices that would slow the gather."""
    return jnp.asarray(pixels).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _cutter(chunks: Chunks, margin: int) -> Callable[[Any], Float[Array, "pixels tiles c"]]:
    """Return a function from a chunk's number to its tiles, which overlap by `margin`."""
    places, pixels = _places(chunks, margin), chunks.reshape(-1, chunks.shape[-1])
    rows, size = np.maximum(places, 0), len(pixels) // len(chunks)
    return lambda number: jnp.where(places[..., None] >= 0, _take(pixels, rows + number * size), 0)


def _join(products: Float[Array, "36 tiles o"], like: Chunks) -> Float[Array, "pixels o"]:
    """Return a chunk's output pixels in their own order, from the products of its tiles."""
    places = _places(like, 0).ravel()
    pixels = _transform(_OUTPUT, products).reshape(len(places), -1)
    return _take(pixels, np.argsort(places)[(places < 0).sum() :])


class ScanState(NamedTuple):
    """This is what `_scan` carries from one chunk to the next."""

    total: Any
    tiles: Any  # These belong to the chunk whose turn is next.


def _scan(cut: Callable, work: Callable, total: Any, count: int) -> tuple[Any, Array]:
    """Run `work` on each chunk's tiles, and return the last total and all the results.

    Each chunk is cut a turn early, or XLA would fuse the cut with a reshape into scalar code.
    """

    def turn(state: ScanState, following: Array) -> tuple[ScanState, Array]:
        total, result = work(state.total, state.tiles)
        return ScanState(total, cut(following)), result

    last, results = jax.lax.scan(turn, ScanState(total, cut(0)), jnp.roll(jnp.arange(count), -1))
    return last.total, results


def _transform_kernel(kernel: Kernel) -> Float[Array, "36 c o"]:
    return _transform(_KERNEL, kernel.reshape(9, *kernel.shape[2:]))


def convolve(images: Chunks, kernel: Kernel) -> Chunks:
    """Return the convolution of images in chunks with a 3 × 3 kernel."""
    weights = _transform_kernel(kernel)

    def work(_: None, tiles: Array) -> tuple[None, Array]:
        return None, _join(_transform(_INPUT, tiles) @ weights, images)

    _, results = _scan(_cutter(images, 1), work, None, len(images))
    return results.reshape(*images.shape[:-1], -1)


def gradients(kernel: Kernel, images: Chunks, cotangent: Chunks) -> tuple[Chunks, Kernel]:
    """Return the gradients of the images and of the kernel.

    Both come from the cotangent's convolution with the mirrored kernel, so they share its tiles.
    """
    weights = _transform_kernel(kernel[::-1, ::-1].swapaxes(2, 3))
    cut_cotangent, cut_images = _cutter(cotangent, 1), _cutter(images, 0)

    def cut(number: Any) -> tuple[Array, Array]:
        return cut_cotangent(number), cut_images(number)

    def work(total: Array, tiles: tuple[Array, Array]) -> tuple[Array, Array]:
        shared = _transform(_INPUT, tiles[0])
        spread = _transform(_OUTPUT.T, tiles[1].swapaxes(1, 2))
        return total + spread @ shared, _join(shared @ weights, images)

    total, results = _scan(cut, work, jnp.zeros((36, *kernel.shape[2:]), kernel.dtype), len(images))
    return results.reshape(images.shape), _transform(_KERNEL.T, total)[::-1].reshape(kernel.shape)
