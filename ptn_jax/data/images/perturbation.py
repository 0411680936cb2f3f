"""Changed copies of a picture that should keep its class, for the transfer."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageEnhance

_LEAST_CROP = 0.7  # of a side
_JITTER = 0.3


class Perturbation(NamedTuple):
    """A random crop, and then these. A picture's content and the seed decide the chance parts."""

    seed: int
    turns: int = 0  # quarters
    mirror: bool = False
    jitter: bool = False  # of brightness, contrast and saturation

    def apply(self, frame: np.ndarray, content: str, size: int) -> np.ndarray:
        rng = np.random.default_rng([int(content, 16), self.seed])
        width, height = len(frame) * rng.uniform(_LEAST_CROP, 1, 2)
        left, top = rng.uniform(0, len(frame) - width), rng.uniform(0, len(frame) - height)
        box = left, top, left + width, top + height
        image = Image.fromarray(frame).resize((size, size), Image.Resampling.BICUBIC, box)
        if self.jitter:
            for enhancer in (ImageEnhance.Brightness, ImageEnhance.Contrast, ImageEnhance.Color):
                image = enhancer(image).enhance(1 + rng.uniform(-_JITTER, _JITTER))
        turned = np.rot90(np.asarray(image), self.turns)
        return turned[:, ::-1] if self.mirror else turned
