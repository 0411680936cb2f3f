"""This module makes the transfer's augmentations: changed pictures that keep their class."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageEnhance

_LEAST_CROP = 0.7  # of a side
_JITTER = 0.3


class Perturbation(NamedTuple):
    """A perturbation is a random crop, and then any turn, mirror or change of colour."""

    seed: int
    turns: int = 0  # quarters
    mirror: bool = False
    jitter: bool = False  # of brightness, contrast and saturation

    def apply(self, frame: np.ndarray, content: str, size: int) -> np.ndarray:
        """Return the changed picture. The hash `content` and the seed decide all that is random."""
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
