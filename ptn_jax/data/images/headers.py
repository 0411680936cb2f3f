"""This module reads an image's size and its time of capture, without decoding its pixels."""

import contextlib
import datetime
import re
from collections.abc import Iterator
from typing import IO

from PIL import ExifTags, Image

from ptn_jax.data import signatures
from ptn_jax.data.boxes import Frame
from ptn_jax.data.images import decoding
from ptn_jax.data.images.raster import BadImageError

_TURNED_ON_OPENING = ("TIFF", "HEIF")  # Pillow gives the size of these as they stand upright.
_DAY = re.compile(r"\s*(\d{4})\D(\d\d?)\D(\d\d?)")


@contextlib.contextmanager
def _opened(stream: IO[bytes]) -> Iterator[tuple[Image.Image, Image.Exif]]:
    head = stream.read(signatures.HEAD_BYTES)
    if not (image_format := signatures.image_format(head)):
        raise BadImageError(signatures.why_no_image(head))
    stream.seek(0)
    image = decoding.opened(stream, image_format)
    # Pillow would decode a whole PNG, to look for EXIF data behind its pixels.
    yield (
        image,
        Image.Exif() if image_format == "PNG" and "exif" not in image.info else image.getexif(),
    )


def frame_of(stream: IO[bytes]) -> Frame:
    """Return an image's upright size, and its orientation."""
    with contextlib.suppress(Exception), _opened(stream) as (image, exif):
        orientation = exif.get(ExifTags.Base.Orientation, 1)
        orientation = orientation if orientation in range(1, 9) else 1
        is_on_its_side = orientation >= 5 and image.format not in _TURNED_ON_OPENING
        width, height = image.size[::-1] if is_on_its_side else image.size
        return Frame(width, height, orientation)
    stream.seek(0)
    pixels = decoding.decode(stream.read()).pixels  # This reads more, or else says why it can't.
    width, height = pixels.size if isinstance(pixels, Image.Image) else pixels.shape[1::-1]
    return Frame(width, height)


def capture_day(stream: IO[bytes]) -> datetime.date | None:
    """Return the day on the camera's clock when an image was taken, if its EXIF data has one."""
    with contextlib.suppress(Exception), _opened(stream) as (_, exif):
        details = exif.get_ifd(ExifTags.IFD.Exif)
        for tag in (ExifTags.Base.DateTimeOriginal, ExifTags.Base.DateTimeDigitized):
            if day := _DAY.match(str(details.get(tag) or exif.get(tag))):
                return datetime.date(*map(int, day.groups()))
    return None
