"""This module turns an image file into the 8-bit RGB picture that an encoder sees."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from PIL import Image, ImageOps

from ptn_jax.data.images import decoding, ranges
from ptn_jax.data.images.ranges import PileRanges, Range
from ptn_jax.data.images.raster import Bands, Raster, as_image
from ptn_jax.errors import InputError

_SURVEYED_IMAGES = 200
_FAINT = 32  # grey levels between the ink and a white ground, below which it gets a black one
_ROWS_AT_ONCE = 256


class ImageSource(Protocol):
    """An image source is a list of images, each of which is read by its number."""

    def __len__(self) -> int: ...

    @property
    def read(self) -> Callable[[int], bytes | np.ndarray]:
        """Return the function from an image's number to its file's content, or to its pixels."""


class Rendered(NamedTuple):
    """This is an RGB picture, with what the user should know of how it was read."""

    image: Image.Image
    notes: tuple[str, ...] = ()
    sample_type: str | None = None  # of a deep image


def _contrast(image: Image.Image) -> int:
    return max(high - low for low, high in image.getextrema())  # type: ignore[misc]


def on_ground(image: Image.Image, colour: str) -> Image.Image:
    """Return an image as RGB, with this colour behind its transparent parts."""
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, colour), image.convert("RGBA"))
    return image.convert("RGB")


def _opaque(image: Image.Image) -> Image.Image:
    """Return an image on a white ground, or on a black one if it would vanish on white."""
    on_white = on_ground(image, "white")
    if image.has_transparency_data and _contrast(on_white) < _FAINT:
        on_black = on_ground(image, "black")
        if _contrast(on_black) >= _FAINT:
            return on_black
    return on_white


def _scaled(raster: Raster, black: float, white: float) -> Image.Image:
    samples = np.asarray(raster.pixels)
    levels = np.empty(samples.shape, np.uint8)
    for start in range(0, len(samples), _ROWS_AT_ONCE):  # a large scan in float64 wouldn't fit
        rows = samples[start : start + _ROWS_AT_ONCE]
        known = np.where(ranges.has_data(rows, raster.no_data), rows.astype(float), black)
        shares = ((known - black) / (white - black)).clip(0, 1)
        levels[start : start + _ROWS_AT_ONCE] = (255 * shares).round()
    return as_image(levels, raster.alpha)


def parse_bands(text: str | None) -> Bands:
    """Return the bands that `--bands` names, or None if it names none."""
    if not text:
        return None
    with contextlib.suppress(ValueError):
        bands = tuple(map(int, text.replace(";", " ").replace(",", " ").split()))
        if len(bands) in (1, 3) and min(bands) >= 1:
            return bands
    raise InputError(f"--bands takes one band or three, counted from 1 (as 4,3,2), not {text!r}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rendering:
    """A rendering holds the choices of bands and of range. A saved model keeps them."""

    bands: Bands = None
    pixel_range: Range | str | None = None  # as `ranges.parse` gives it
    pile_ranges: PileRanges = dataclasses.field(default_factory=PileRanges)

    def surveying(self, *sources: ImageSource, announce: Callable[[str], None]) -> "Rendering":
        """Return a copy that takes each open range from the first source that has its type."""

        def survey(source: ImageSource) -> Iterator[Raster]:
            rows = np.linspace(0, len(source) - 1, min(len(source), _SURVEYED_IMAGES)).astype(int)
            for row in rows:
                with contextlib.suppress(Exception):  # it is reported when its turn comes
                    yield decoding.decode(source.read(int(row)), 8, self.bands)

        surveys = [functools.partial(survey, source) for source in sources]
        pile_ranges = PileRanges(surveys, announce, self.pile_ranges.chosen)
        return dataclasses.replace(self, pile_ranges=pile_ranges)

    def range_of(self, sample_type: str | None) -> Range | None:
        """Return a sample type's range, or None for 8 bits and where each image has its own."""
        if sample_type is None or isinstance(self.pixel_range, str):
            return None
        return self.pixel_range or self.pile_ranges.of(sample_type)

    def _eight_bit(self, raster: Raster) -> tuple[Image.Image, tuple[str, ...]]:
        if isinstance(raster.pixels, Image.Image):
            return raster.pixels, ()
        low, high = ranges.of_image(raster) or (0, 0)
        shared = self.range_of(raster.sample_type)
        if shared is None:
            return _scaled(raster, *ranges.widened(low, high)), ()
        black, white = shared
        outside = (max(min(high, black) - low, 0) + max(high - max(low, white), 0)) / (
            high - low or np.inf
        )
        if outside > 0.9 and self.pixel_range is None:
            note = "its values lie outside the pile's range, so it was stretched to its own"
            return _scaled(raster, *ranges.widened(low, high)), (note,)
        return _scaled(raster, black, white), ()

    def render(self, stored: bytes | np.ndarray, least_size: int | None = None) -> Rendered:
        """Return an image file as RGB. With `least_size`, a large JPEG may come out reduced."""
        raster = decoding.decode(stored, least_size, self.bands)
        image, notes = self._eight_bit(raster)
        return Rendered(_opaque(image), raster.notes + notes, raster.sample_type)

    @property
    def choices(self) -> tuple[Any, ...]:
        """Return what the user chose, on which stored features depend."""
        return self.bands, self.pixel_range

    def record(self) -> dict[str, Any]:
        """Return the rendering as values that JSON can hold."""
        chosen = self.pile_ranges.chosen
        return {"bands": self.bands, "pixel_range": self.pixel_range, "pile_ranges": chosen}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Rendering":
        """Return the rendering whose `record` this is."""

        def restored(value: Any) -> Any:
            return tuple(value) if isinstance(value, list) else value

        chosen = {name: restored(span) for name, span in record["pile_ranges"].items()}
        return cls(
            bands=restored(record["bands"]),
            pixel_range=restored(record["pixel_range"]),
            pile_ranges=PileRanges(chosen=chosen),
        )


def central_square(image: Image.Image, size: int) -> np.ndarray:
    """Return the largest square in the middle of an image, at this size."""
    return np.asarray(ImageOps.fit(image, (size, size), Image.Resampling.BICUBIC))


@dataclasses.dataclass(frozen=True)
class ZoomedCrop:
    """This frames an image as torchvision's `Resize` and then `CenterCrop` do."""

    zoom: float  # The image is first resized to this many times the crop's size.
    squashes: bool  # Both of its sides get that length, and not just the shorter one.

    def __call__(self, image: Image.Image, size: int) -> np.ndarray:
        side = int(size * self.zoom + 1e-6)
        width, height = (
            side if self.squashes else int(side * length / min(image.size)) for length in image.size
        )
        left, top = round((width - size) / 2), round((height - size) / 2)
        resized = image.resize((width, height), Image.Resampling.BILINEAR)
        return np.asarray(resized.crop((left, top, left + size, top + size)))


def whole_frame(image: Image.Image, size: int) -> np.ndarray:
    """Return an image squashed to a square, so that nothing near an edge is lost."""
    return np.asarray(image.resize((size, size), Image.Resampling.BICUBIC, reducing_gap=3))
