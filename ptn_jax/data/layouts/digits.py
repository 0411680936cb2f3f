"""This module reads scikit-learn's bundled 8 × 8 digits, which need no download."""

import numpy as np
from sklearn.datasets import load_digits

from ptn_jax.data.collection import labelled
from ptn_jax.data.splits import Splits


def read() -> Splits:
    """Return the digits 0 to 4 as the train split, and 5 to 9 as the test split."""
    digits = load_digits()
    pixels = (digits.images * (255 / 16)).round().astype(np.uint8)
    names = [f"{digit}/{row}" for row, digit in enumerate(digits.target)]
    splits = {}
    for split, chosen in {"train": digits.target < 5, "test": digits.target >= 5}.items():
        rows = np.flatnonzero(chosen)
        splits[split] = labelled(
            "digits", [names[row] for row in rows], pixels[rows].__getitem__, digits.target[rows]
        )
    return splits
