"""This module defines what every image reader returns, and the limits that it keeps to."""

from typing import NamedTuple

import numpy as np
from PIL import Image

from ptn_jax.errors import InputError

MAX_PIXELS = 120_000_000
MAX_DECODED_BYTES = 2**30

Bands = tuple[int, ...] | None  # counted from 1: one for grey, or those for red, green and blue


class BadImageError(InputError):
    """An image can't be decoded. The message is the reason alone, without the file's name."""


class Raster(NamedTuple):
    """A raster is an upright image: Pillow's if it has 8 bits, or else h × w × (1 or 3) samples."""

    pixels: Image.Image | np.ndarray
    notes: tuple[str, ...] = ()  # what the user should know of how it was read
    alpha: np.ndarray | None = None  # of samples: h × w, from 0 to 1
    no_data: float | None = None  # the sample value that stands for none

    @property
    def sample_type(self) -> str | None:
        """Return the samples' NumPy type, or None for 8 bits, which need no range."""
        return self.pixels.dtype.name if isinstance(self.pixels, np.ndarray) else None


def too_many_pixels() -> BadImageError:
    """Return the error for an image that is past the limit on pixels."""
    return BadImageError(f"it has more than {MAX_PIXELS // 10**6} million pixels")


def check_size(width: int, height: int, bytes_per_pixel: int = 4) -> None:
    """Raise if an image of this size is past the limits, before it is decoded."""
    if width * height > MAX_PIXELS:
        raise too_many_pixels()
    if width * height * bytes_per_pixel > MAX_DECODED_BYTES:
        raise BadImageError(f"its samples take more than {MAX_DECODED_BYTES // 2**30} GiB")


def from_samples(samples: np.ndarray, bands: Bands, has_alpha: bool) -> Raster:
    """Return a raster of the chosen bands of h × w × bands samples, by default the first three."""
    samples = samples.reshape(*samples.shape[:2], -1)
    count, notes, alpha = samples.shape[2], [], None
    if bands and count > 1:
        if max(bands) > count:
            raise BadImageError(f"it has {count} bands, and --bands asks for band {max(bands)}")
        chosen = [band - 1 for band in bands]
    else:
        if has_alpha:
            count -= 1
            opaque = np.iinfo(samples.dtype).max if samples.dtype.kind in "iu" else 1
            alpha = (samples[..., -1] / np.float32(opaque)).clip(0, 1)
        chosen = {1: [0], 2: [0, 1, 1]}.get(count, [0, 1, 2])
        if count not in (1, 3):
            shown = ", ".join(str(band + 1) for band in chosen)
            notes.append(f"it has {count} bands, of which {shown} were used; --bands chooses")
    samples = samples[..., chosen]
    if samples.dtype == bool:
        samples = samples * np.uint8(255)
    if samples.dtype != np.uint8:
        return Raster(samples, tuple(notes), alpha)
    return Raster(as_image(samples, alpha), tuple(notes))


def as_image(samples: np.ndarray, alpha: np.ndarray | None) -> Image.Image:
    """Return h × w × (1 or 3) bytes as a Pillow image."""
    image = Image.fromarray(samples[..., 0] if samples.shape[2] == 1 else samples)
    if alpha is not None:
        image.putalpha(Image.fromarray((255 * np.nan_to_num(alpha)).round().astype(np.uint8)))
    return image


def upright(samples: np.ndarray, orientation: int) -> np.ndarray:
    """Return the samples turned as an EXIF or TIFF orientation, from 1 to 8, says."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    return samples
