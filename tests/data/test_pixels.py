import numpy as np
import pytest
from PIL import Image

from ptn_jax.data.images.raster import BadImageError
from ptn_jax.data.images.rendering import Rendering, central_square
from tests.made_up import encoded

RAMP = np.tile(np.linspace(0, 255, 32).astype("u1"), (32, 1))
GREY = Image.fromarray(RAMP)
COLOUR = Image.fromarray(np.dstack([RAMP, RAMP.T, RAMP * 0 + 90]))


def square(content, size):
    return central_square(Rendering().render(content, size).image, size)


def assert_looks_like(content, image, tolerance=4):
    assert (
        abs(square(content, 32).astype(int) - np.asarray(image.convert("RGB"))).mean() < tolerance
    )


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "BMP", "GIF", "HEIF", "AVIF"])
def test_every_format(kind):
    assert_looks_like(
        encoded(COLOUR, kind, quality=95) if kind != "TIFF" else encoded(COLOUR, kind), COLOUR
    )


@pytest.mark.parametrize(
    ("mode", "kind"),
    [("L", "JPEG"), ("LA", "PNG"), ("P", "PNG"), ("RGBA", "PNG"), ("CMYK", "JPEG"), ("F", "TIFF")],
)
def test_every_mode(mode, kind):
    assert_looks_like(encoded(GREY.convert(mode), kind), GREY)


@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_sixteen_bits_are_scaled_and_not_clipped(kind):
    assert_looks_like(encoded(Image.fromarray(RAMP.astype("u2") * 257), kind), GREY, 0.01)


def test_what_is_transparent_is_white():
    assert_looks_like(encoded(Image.new("RGBA", (9, 9))), Image.new("L", (32, 32), 255), 0.01)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF"])
def test_exif_rotation_is_undone(kind):
    exif = Image.Exif()
    exif[0x0112] = 6
    assert_looks_like(encoded(COLOUR.rotate(90), kind, exif=exif), COLOUR)


@pytest.mark.parametrize("size", [(1, 1), (500, 3), (40, 900)])
def test_any_shape_becomes_a_square(size):
    assert_looks_like(
        encoded(Image.new("RGB", size, "red")), Image.new("RGB", (32, 32), "red"), 0.01
    )


def test_bad_images_say_why():
    huge = encoded(Image.new("1", (12_000, 12_000)))
    for content, reason in {
        encoded(COLOUR)[:60]: "truncated",
        b"text": "not in a known image format",
        huge: "million pixels",
    }.items():
        with pytest.raises(BadImageError, match=reason):
            square(content, 8)
