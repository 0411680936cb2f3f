"""From image files, as people keep them, to upright square RGB pixels."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pillow_heif
from PIL import Image, ImageOps, UnidentifiedImageError

from ptn_jax.data.collection import Collection, Stored
from ptn_jax.data.signatures import impostor
from ptn_jax.errors import InputError, brief

MAX_PIXELS = 120_000_000
SUFFIXES = (
    ".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".webp", ".tif", ".tiff", ".bmp", ".gif", ".heic",
    ".heif",
)  # fmt: skip
# Named, because some of Pillow's other readers start outside programs.
_FORMATS = ("JPEG", "PNG", "WEBP", "TIFF", "BMP", "GIF", "HEIF")

pillow_heif.register_heif_opener()
warnings.filterwarnings("ignore", module="PIL")  # about metadata, and sizes that we check


class BadImageError(InputError):
    """An image that can't be decoded. The message is the reason alone."""


def _eight_bit(image: Image.Image) -> Image.Image:
    """Pillow would clip deeper greys to white."""
    values = np.nan_to_num(np.asarray(image, np.float32))
    if image.mode.startswith("I;16"):
        white = 65535.0
    else:
        white = next((top for top in (1, 255, 65535) if values.max() <= top), values.max())
    return Image.fromarray((values.clip(0) * (255 / white)).round().astype(np.uint8))


def _rgb(image: Image.Image) -> Image.Image:
    if image.mode.startswith(("I", "F")):
        image = _eight_bit(image)
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")


def open_image(stored: Stored, least_size: int | None = None) -> Image.Image:
    """Decode an image. A JPEG may come out smaller than it is, down to twice `least_size`."""
    oversized = f"it has more than {MAX_PIXELS // 10**6} million pixels"
    try:
        if isinstance(stored, np.ndarray):
            return _rgb(Image.fromarray(stored[..., 0] if stored.shape[2:] == (1,) else stored))
        image = Image.open(io.BytesIO(stored), formats=_FORMATS)
        if image.width * image.height > MAX_PIXELS:
            raise BadImageError(oversized)
        if least_size:
            image.draft(None, (2 * least_size, 2 * least_size))
        return _rgb(ImageOps.exif_transpose(image))
    except BadImageError:
        raise
    except Image.DecompressionBombError:
        raise BadImageError(oversized) from None
    except UnidentifiedImageError:
        reason = impostor(bytes(stored[:512])) or "it is damaged, or not in a known image format"
        raise BadImageError(reason) from None
    except Exception as error:
        raise BadImageError(f"it is truncated or damaged ({brief(error)})") from error


def square(stored: Stored, size: int) -> np.ndarray:
    """The largest central square, resized bicubically."""
    image = ImageOps.fit(open_image(stored, size), (size, size), Image.Resampling.BICUBIC)
    return np.asarray(image)


@contextlib.contextmanager
def blaming(images: Collection, row: int) -> Iterator[None]:
    """Experiments stop at a bad image, and name it: skipping it would change their scores."""
    try:
        yield
    except BadImageError as error:
        raise InputError(
            f"{images.names[row]} in {images.source} can't be used: {error}. Replace or remove it."
        ) from error


def load(images: Collection, rows: np.ndarray | Sequence[int], size: int) -> np.ndarray:
    batch = np.empty((len(rows), size, size, 3), np.uint8)
    for place, row in enumerate(rows):
        with blaming(images, row):
            batch[place] = square(images.content(row), size)
    return batch
