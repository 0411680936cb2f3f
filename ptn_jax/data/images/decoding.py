"""This module decodes an image by its content, whatever its name says."""

import contextlib
import io
import re
from typing import IO

import numpy as np
from PIL import ExifTags, Image, ImageOps

from ptn_jax.data import signatures
from ptn_jax.data.images.raster import (
    BadImageError,
    Bands,
    Raster,
    check_size,
    from_samples,
    too_many_pixels,
    upright,
)
from ptn_jax.errors import brief

_START_OF_SCAN, _END_OF_JPEG = b"\xff\xda", b"\xff\xd9"
_MOST_OF_A_JPEG_MISSING = 0.25
_PNG_DEPTH = 24  # the byte that gives it
_PPM_HEADER = re.compile(rb"P[56](?:(?:\s|#[^\n]*\n)+(\d+)){3}\s")
_JPEG_2000_DEPTH = re.compile(rb"\xff\x4f\xff\x51.{38}(.)", re.DOTALL)


def opened(stream: IO[bytes], image_format: str) -> Image.Image:
    """Return Pillow's image of a file, with only its header read, or raise if it is too large."""
    if image_format == "HEIF":
        # Opened directly: registering the reader would change Pillow for the whole process.
        from pillow_heif import HeifImageFile

        image: Image.Image = HeifImageFile(stream)
    else:
        image = Image.open(stream, formats=[image_format])
    check_size(*image.size)
    return image


def _open(content: bytes, image_format: str) -> Image.Image:
    return opened(io.BytesIO(content), image_format)


def _loaded(image: Image.Image, least_size: int | None) -> Image.Image:
    if least_size:
        image.draft(None, (2 * least_size, 2 * least_size))
    return ImageOps.exif_transpose(image)


def _is_cut_short(jpeg: bytes) -> bool:
    """Return whether a JPEG lacks its end mark. A thumbnail's own mark does not count."""
    place = 2
    while jpeg[place : place + 1] == b"\xff" and jpeg[place : place + 2] != _START_OF_SCAN:
        is_padding = jpeg[place + 1 : place + 2] == b"\xff"
        place += 1 if is_padding else 2 + int.from_bytes(jpeg[place + 2 : place + 4])
    return jpeg.rfind(_END_OF_JPEG, place) < 0


def _jpeg_cut_short(content: bytes, least_size: int | None) -> Raster:
    """Decode a JPEG that lacks its end, which comes out grey, unless too much is missing."""
    image = _open(content + _END_OF_JPEG, "JPEG")
    image.draft("L", (64, 64))
    rows_with_data = np.flatnonzero((np.asarray(image.convert("L")) != 128).any(1))
    if rows_with_data.max(initial=0) < (1 - _MOST_OF_A_JPEG_MISSING) * (image.height - 1):
        raise BadImageError("it is truncated: over a quarter of the picture is missing")
    image = _loaded(_open(content + _END_OF_JPEG, "JPEG"), least_size)
    return Raster(image, ("its last bytes are missing, and it was read without them",))


def _deep_samples(content: bytes, image_format: str, image: Image.Image) -> np.ndarray | None:
    """Return the samples of an image that Pillow would cut down to 8 bits, or else None."""
    if image_format == "PPM" and (header := _PPM_HEADER.match(content)) and int(header[1]) > 255:
        shape = image.height, image.width, len(image.getbands())
        samples = np.frombuffer(content, ">u2", np.prod(shape), header.end())
        return samples.reshape(shape).astype(np.uint16)
    is_deep = image_format == "PNG" and content[_PNG_DEPTH] == 16
    if image_format == "JPEG2000" and (depth := _JPEG_2000_DEPTH.search(content)):
        is_deep = depth[1][0] > 7  # one less than the bits, and the sign on top
    if not is_deep:
        return None
    import imagecodecs  # slow to import, and most piles don't need it

    check_size(*image.size, bytes_per_pixel=8)
    decode = imagecodecs.png_decode if image_format == "PNG" else imagecodecs.jpeg2k_decode
    return decode(content)


def _by_pillow(content: bytes, image_format: str, least_size: int | None, bands: Bands) -> Raster:
    image = _open(content, image_format)
    samples = _deep_samples(content, image_format, image)
    if samples is not None:
        samples = upright(samples, image.getexif().get(ExifTags.Base.Orientation, 1))
        return from_samples(samples, bands, has_alpha=samples.shape[2:] in ((2,), (4,)))
    if image_format == "JPEG" and _is_cut_short(content):
        return _jpeg_cut_short(content, least_size)
    image = _loaded(image, least_size)
    if image.mode.startswith(("I", "F")) or (bands and image.mode in ("RGB", "RGBA")):
        return from_samples(np.asarray(image), bands, has_alpha=False)
    return Raster(image)


def _tiff(content: bytes, bands: Bands) -> Raster:
    from ptn_jax.data.images import tiff  # slow to import

    is_ordinary, is_stack = True, False
    with contextlib.suppress(Exception):  # Pillow forgives some faults that tifffile doesn't
        is_ordinary, is_stack = tiff.survey(content)
    if is_ordinary and not (is_stack and bands):
        with contextlib.suppress(OSError):  # and it lacks some compressions and layouts
            raster = _by_pillow(content, "TIFF", None, bands)
            image = raster.pixels
            is_rgba = isinstance(image, Image.Image) and image.mode == "RGBA"
            if not is_rgba or tiff.is_transparency(np.asarray(image)[..., -1]):
                return raster._replace(notes=(tiff.FIRST_PAGE_ONLY,)) if is_stack else raster
    return tiff.read(content, bands, is_stack=is_stack)


def decode(
    stored: bytes | np.ndarray, least_size: int | None = None, bands: Bands = None
) -> Raster:
    """Return the upright image in a file's content, or in uint8 pixels.

    With `least_size`, a JPEG may come out reduced, to no less than twice that size.
    """
    try:
        if isinstance(stored, np.ndarray):
            return from_samples(stored, bands, has_alpha=stored.shape[2:] in ((2,), (4,)))
        head = stored[: signatures.HEAD_BYTES]
        image_format = signatures.image_format(head)
        if image_format is None:
            raise BadImageError(signatures.why_no_image(head))
        if image_format == "TIFF":
            return _tiff(stored, bands)
        return _by_pillow(stored, image_format, least_size, bands)
    except BadImageError:
        raise
    except Image.DecompressionBombError:
        raise too_many_pixels() from None
    except Exception as error:
        raise BadImageError(f"it is truncated or damaged ({brief(error)})") from error


def shorter_side(stored: bytes | np.ndarray) -> int:
    """Return an image's shorter side in pixels, from its header alone where that is possible."""
    if isinstance(stored, bytes):
        with contextlib.suppress(Exception):  # `decode` reads it, or says why it can't
            return min(_open(stored, str(signatures.image_format(stored[:512]))).size)
    pixels = decode(stored).pixels
    return min(pixels.shape[:2] if isinstance(pixels, np.ndarray) else pixels.size)


def by_pillow_alone(content: bytes, least_size: int) -> Image.Image:
    """Return the upright image just as Pillow reads it, with none of the repairs of `decode`."""
    image_format = signatures.image_format(content[: signatures.HEAD_BYTES])
    return _loaded(_open(content, str(image_format)), least_size)
