"""This module labels images with a saved model of version 1, just as its own release did."""

import contextlib
from typing import NamedTuple

import numpy as np
from PIL import Image

from ptn_jax.data.images import decoding
from ptn_jax.data.images.rendering import Rendering, central_square, on_ground
from ptn_jax.labeling.model.limits import unit_rows
from ptn_jax.labeling.model.predictor import mean_of_nearest


class Version1Predictor(NamedTuple):
    """This predicts from the plain features of an image's central square, with no views."""

    centre: np.ndarray
    landmarks: np.ndarray
    probabilities: np.ndarray

    @staticmethod
    def pixels_of(stored: bytes, size: int) -> np.ndarray:
        """Return the encoder's input, in which a deep image is scaled by its type's range."""
        image = None
        with contextlib.suppress(Exception):  # Today's decoder reads it, or says why it can't.
            image = decoding.by_pillow_alone(stored, size)
        if image is None:
            return central_square(Rendering().render(stored, size).image, size)
        if image.mode.startswith(("I", "F")):
            values = np.nan_to_num(np.asarray(image, np.float32))
            tops = (65535,) if image.mode.startswith("I;16") else (1, 255, 65535)
            white = next((top for top in tops if values.max() <= top), values.max())
            image = Image.fromarray((values.clip(0) * (255 / white)).round().astype(np.uint8))
        return central_square(on_ground(image, "white"), size)

    def predict(self, features: np.ndarray) -> np.ndarray:
        """Return each row's probabilities, from those of its nearest landmarks."""
        points = unit_rows(unit_rows(features.astype(float)) - self.centre)
        means = mean_of_nearest(points, unit_rows(self.landmarks.astype(float)), self.probabilities)
        return means / means.sum(1, keepdims=True)
