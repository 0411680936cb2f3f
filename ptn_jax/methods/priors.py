"""This module reads class shares in the forms in which users give them."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ptn_jax.errors import InputError


def from_text(text: str) -> str | list[str] | dict[str, str]:
    """Parse a flag's value: `uniform`, `3,1` or `cat=3,dog=1`, with commas or semicolons."""
    text = unicodedata.normalize("NFC", text)  # as class names are
    if text.strip().lower() == "uniform":
        return "uniform"
    items = [item.strip() for item in text.split(";" if ";" in text else ",") if item.strip()]
    if items and all("=" in item for item in items):
        return {name.strip(): share for name, _, share in (item.rpartition("=") for item in items)}
    return items


def shares(prior: Any, classes: Sequence[Any], name: str) -> np.ndarray | None:
    """Return shares that sum to 1, from "uniform", a weight for each class, or a mapping.

    No prior gives None. `name` is the flag or argument that an error message names.
    """
    if prior is None:
        return None
    if isinstance(prior, str) and prior == "uniform":
        prior = np.ones(len(classes))
    listed = ", ".join(map(str, classes[:20]))
    if isinstance(prior, Mapping):
        if set(prior) != set(classes):
            raise InputError(f"{name} must name each class once: {listed}.")
        prior = [prior[label] for label in classes]
    try:
        weights = np.array([float(str(weight).strip().removesuffix("%")) for weight in prior])
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if len(weights) != len(classes) or not 0 < weights.sum() < np.inf or weights.min() < 0:
        raise InputError(
            f"{name} must be `uniform`, or {len(classes)} shares, not negative and not all zero, "
            f"one for each of: {listed}."
        )
    return (weights / weights.sum()).astype(np.float32)
