"""This module chooses which sample values of an image of over 8 bits are black and white.

Brightness often carries the class, so the images of a pile share one range for each sample type.
"""

import contextlib
import math
import threading
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ptn_jax.data.images.raster import Raster
from ptn_jax.errors import InputError

Range = tuple[float, float]  # black, white

EACH_IMAGE = "image"

_OUTLIER_SHARE = 0.001  # of an image's samples at each end, but at least a few pixels
_OUTLIER_PIXELS = 4
_MOST_SAMPLES = 2**20
_FILL_VALUES = (-9999, -99999, -32768, -32767)  # by convention they stand for no data
_USUAL_WHITES = (1, 255, 1023, 4095, 16383, 65535)
_LEAST_SHARE_OF_RANGE = 1 / 32  # 8 grey levels; a typical image with fewer would be flat


def parse(text: str | None) -> Range | str | None:
    """Return the range that `--pixel_range` gives, `EACH_IMAGE`, or None to ask the pile."""
    text = (text or "pile").strip().lower()
    if text in ("pile", EACH_IMAGE):
        return EACH_IMAGE if text == EACH_IMAGE else None
    with contextlib.suppress(ValueError):
        black, white = map(float, text.replace(";", ",").replace(":", ",").split(","))
        if black < white and math.isfinite(white - black):
            return black, white
    raise InputError(f"--pixel_range takes LOW,HIGH (as 0,4095), `pile` or `image`, not {text!r}.")


def has_data(samples: np.ndarray, no_data: float | None) -> np.ndarray:
    """Return which samples are measurements, and not NaN or a mark for missing data."""
    present = ~np.isin(samples, [*_FILL_VALUES, *([] if no_data is None else [no_data])])
    return present & (np.abs(samples) < np.float32(1e30)) if samples.dtype.kind == "f" else present


def of_image(raster: Raster) -> Range | None:
    """Return the span of an image's samples, less a few at each end, or None if it has none."""
    samples = np.asarray(raster.pixels)
    stride = math.ceil(math.sqrt(samples.size / _MOST_SAMPLES))
    samples = samples[::stride, ::stride]
    values = np.sort(samples[has_data(samples, raster.no_data)])
    if not len(values):
        return None
    outliers = max(int(_OUTLIER_SHARE * len(values)), _OUTLIER_PIXELS * samples.shape[2])
    outliers = min(outliers, len(values) // 16)
    return float(values[outliers]), float(values[-1 - outliers])


def widened(black: float, white: float) -> Range:
    """Return the usual range that this one mostly fills, or else this one in round numbers.

    Either way a few more images rarely change it, so the cached features stay valid.
    """
    for top in _USUAL_WHITES:
        if -0.03 * top <= black and white <= 1.03 * top and white - black > top / 2:
            return 0.0, float(top)
    step = 2.0 ** math.floor(math.log2((white - black or 1) / 16))
    return math.floor(black / step) * step, (math.floor(white / step) + 1) * step


def of_pile(spans: list[Range]) -> Range | None:
    """Return the range that holds nearly all these spans, or None if most would look flat."""
    blacks, whites = np.array(spans).T
    black = float(np.quantile(blacks, 0.01, method="higher" if len(spans) > 20 else "lower"))
    white = float(np.quantile(whites, 0.99, method="lower" if len(spans) > 20 else "higher"))
    typical = np.median(whites - blacks)
    if 0 < typical < _LEAST_SHARE_OF_RANGE * (white - black):
        return None
    return widened(black, white)


class PileRanges:
    """This chooses a range for each sample type, by a survey when it first meets the type."""

    def __init__(
        self,
        surveys: Sequence[Callable[[], Iterable[Raster]]] = (),
        announce: Callable[[str], None] = lambda _: None,
        chosen: dict[str, Range | None] | None = None,
    ) -> None:
        self.chosen = dict(chosen or {})  # None stands for each image's own
        self._surveys, self._announce = surveys, announce
        self._lock = threading.Lock()  # images are decoded in threads

    def _spans(self, sample_type: str) -> list[Range]:
        for survey in self._surveys:
            alike = (raster for raster in survey() if raster.sample_type == sample_type)
            if spans := list(filter(None, map(of_image, alike))):
                return spans
        return []

    def of(self, sample_type: str) -> Range | None:
        """Return the pile's range for a sample type, or None if each image gets its own."""
        with self._lock:
            if sample_type not in self.chosen:
                spans = self._spans(sample_type)
                self.chosen[sample_type] = shared = of_pile(spans) if spans else None
                how = "each stretched to its own range"
                if shared:
                    how = f"shown from {shared[0]:g} (black) to {shared[1]:g} (white)"
                self._announce(f"The {sample_type} images are {how}; --pixel_range sets it.")
            return self.chosen[sample_type]
