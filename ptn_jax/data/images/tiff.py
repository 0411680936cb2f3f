"""This module reads TIFFs of any depth and any bands, planar, tiled or stacked."""

import contextlib
import io
import math
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ptn_jax.data.images.raster import (
    BadImageError,
    Bands,
    Raster,
    check_size,
    from_samples,
    upright,
)

FIRST_PAGE_ONLY = "it is a stack of pages, and only the first page was used; --bands chooses others"

_ORIENTATION, _GDAL_NO_DATA = 274, 42113
_MOST_PAGES_LOOKED_AT = 16  # a pyramid's reduced copies come to fewer


def _is_ordinary(page: Any) -> bool:
    has_plain_bands = page.samplesperpixel == 1 or page.photometric > PHOTOMETRIC.MINISBLACK
    has_few_bands = page.samplesperpixel <= 3 or _has_alpha(page)
    is_cmyk = page.photometric == PHOTOMETRIC.SEPARATED
    return page.dtype in (np.uint8, bool) and has_plain_bands and (has_few_bands or is_cmyk)


def _has_alpha(page: Any) -> bool:
    marked = page.extrasamples[-1:] in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))
    is_unmarked_rgba = page.photometric == PHOTOMETRIC.RGB and not page.extrasamples
    return page.samplesperpixel in (2, 4) and (marked or is_unmarked_rgba)


def is_transparency(band: np.ndarray) -> bool:
    """Return whether a band that is marked as alpha is one: mostly either clear or opaque.

    Programs often mark an aerial image's infrared band so.
    """
    opaque = np.iinfo(band.dtype).max if band.dtype.kind in "iu" else 1
    return bool(((band == 0) | (band == opaque)).mean() >= 0.5 or band.min() == band.max())


def survey(content: bytes) -> tuple[bool, bool]:
    """Return whether the first page is an 8-bit image for Pillow, and whether it has siblings."""
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        first = file.pages.first
        is_stack = first.imagedepth > 1 or (file.imagej_metadata or {}).get("images", 1) > 1
        with contextlib.suppress(IndexError):
            for number in range(1, _MOST_PAGES_LOOKED_AT):
                is_stack |= file.pages[number].shape == first.shape
        return _is_ordinary(first), is_stack


def _samples(page: Any, *, colours: bool) -> np.ndarray:
    """Return height × width × bands, in which higher is brighter. `colours` applies a palette."""
    if page.dtype is None or page.dtype.kind not in "fiub":
        raise BadImageError(f"its samples are of a type that is not read ({page.dtype})")
    pixel_bytes = page.samplesperpixel * page.imagedepth * page.dtype.itemsize
    check_size(page.imagewidth, page.imagelength, pixel_bytes)
    check_size(page.tilewidth, page.tilelength, pixel_bytes)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise BadImageError(f"its TIFF compression ({page.compression!r}) is not read")
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    samples = np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1)
    if colours and page.photometric == PHOTOMETRIC.PALETTE:
        return page.colormap.T[samples[..., 0].astype(int)]
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return -samples if samples.dtype.kind == "f" else ~samples
    return samples


def _channel_pages(file: Any, bands: tuple[int, ...]) -> list[Any]:
    """Return the pages of these channels, at a microscope's first depth and time.

    A stack that doesn't say what its pages are has a channel on each.
    """
    series = file.series[0]
    count, step = len(file.pages), 1
    if "C" in series.axes:
        place = series.axes.index("C")
        count, step = series.shape[place], math.prod(series.shape[place + 1 : -2])
    if max(bands) > count:
        raise BadImageError(f"it has {count} channels, and --bands asks for band {max(bands)}")
    return [file.pages[(band - 1) * step] for band in bands]


def read(content: bytes, bands: Bands, *, is_stack: bool = False) -> Raster:
    """Return the chosen bands of the first page, or of a grey stack's pages."""
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        page = file.pages.first
        if is_stack and bands and page.samplesperpixel == 1:
            pages = _channel_pages(file, bands)
            samples, bands = np.dstack([_samples(p.aspage(), colours=False) for p in pages]), None
            notes: tuple[str, ...] = ()
        else:
            samples, notes = _samples(page, colours=True), (FIRST_PAGE_ONLY,) if is_stack else ()
        samples = upright(samples, page.tags.valueof(_ORIENTATION, 1))
        has_alpha = _has_alpha(page) and is_transparency(samples[..., -1])
        raster = from_samples(samples, bands, has_alpha)
        raster = raster._replace(notes=raster.notes + notes)
        with contextlib.suppress(TypeError, ValueError):
            raster = raster._replace(no_data=float(page.tags.valueof(_GDAL_NO_DATA)))
        return raster
