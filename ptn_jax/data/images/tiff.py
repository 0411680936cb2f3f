"""TIFFs of any depth, with any bands, planar or tiled. Ordinary ones are left to Pillow."""

import contextlib
import io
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


def survey(content: bytes) -> tuple[bool, tuple[str, ...]]:
    """Whether the first page is an ordinary 8-bit image, and a note if there are more pages."""
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        first = file.pages.first
        is_stack = first.imagedepth > 1 or (file.imagej_metadata or {}).get("images", 1) > 1
        with contextlib.suppress(IndexError):
            for number in range(1, _MOST_PAGES_LOOKED_AT):
                is_stack |= file.pages[number].shape == first.shape
        notes = ("it is a stack of pages, and only the first page was used",) if is_stack else ()
        return _is_ordinary(first), notes


def _samples(page: Any) -> np.ndarray:
    """Height × width × bands, in which higher is brighter."""
    if page.dtype is None or page.dtype.kind not in "fiub":
        raise BadImageError(f"its samples are of a type that is not read ({page.dtype})")
    pixel_bytes = page.samplesperpixel * page.imagedepth * page.dtype.itemsize
    check_size(page.imagewidth, page.imagelength, pixel_bytes)
    check_size(page.tilewidth, page.tilelength, pixel_bytes)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise BadImageError(f"its TIFF compression ({page.compression!r}) is not read")
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    samples = np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1)
    if page.photometric == PHOTOMETRIC.PALETTE:
        return page.colormap.T[samples[..., 0].astype(int)]
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return -samples if samples.dtype.kind == "f" else ~samples
    return samples


def read(content: bytes, bands: Bands) -> Raster:
    with tifffile.TiffFile(io.BytesIO(content)) as file:
        page = file.pages.first
        samples = upright(_samples(page), page.tags.valueof(_ORIENTATION, 1))
        raster = from_samples(samples, bands, _has_alpha(page))
        with contextlib.suppress(TypeError, ValueError):
            raster = raster._replace(no_data=float(page.tags.valueof(_GDAL_NO_DATA)))
        return raster
