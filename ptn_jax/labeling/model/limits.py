"""This module checks the sizes and values that the model takes, and shows its progress."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.graph import neighbours
from ptn_jax.numerics.arrays import Array
from ptn_jax.system.messages import progress

MAX_POINTS = 1_000_000
MAX_CLASSES = 1000
MAX_SCORES = 100_000_000  # points × classes


def count_rows(values: Any) -> int:
    """Return how many rows an array or a sequence has, without copying it. Anything else has 0."""
    if hasattr(values, "shape"):
        return values.shape[0] if values.shape else 0
    return len(values) if hasattr(values, "__len__") else 0


def fits(points: int, classes: int) -> bool:
    """Return whether a task of this size is within the limits."""
    return points <= MAX_POINTS and classes <= MAX_CLASSES and points * classes <= MAX_SCORES


def check_size(points: int, classes: int) -> None:
    """Raise unless a task of this size is within the limits."""
    if not fits(points, classes):
        raise InputError(
            f"{points:,} points of {classes:,} classes are too many: the limits are {MAX_POINTS:,} "
            f"points, {MAX_CLASSES:,} classes, and {MAX_SCORES:,} for their product. "
            "Label them in parts."
        )


def unit_rows(features: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return the rows at unit length, scaled first so that no value is lost in squaring."""
    largest = np.maximum(features.max(1, initial=0), -features.min(1, initial=0))
    out = np.divide(features, np.where(largest > 0, largest, 1)[:, None], out=out)
    out /= np.sqrt(np.einsum("nd,nd->n", out, out)).clip(1e-12)[:, None]
    return out


@contextlib.contextmanager
def showing_progress(points: int) -> Iterator[None]:
    """Show a progress bar for the searches for neighbours inside, if there are many points."""
    if points <= neighbours.THOROUGH.exact_limit:  # so few take only seconds
        yield
        return
    with progress("finding neighbours", points, "point") as bar:

        def show(done: int, total: int) -> None:
            if done < bar.n or total != bar.total:  # the search for another graph has begun
                bar.n, bar.total = 0, total
            bar.update(done - bar.n)

        token = neighbours.on_progress.set(show)
        try:
            yield
        finally:
            neighbours.on_progress.reset(token)


def check_finite(scores: Array) -> None:
    """Raise if a score is not finite, because the arg-max of a NaN would pass for a label."""
    if not np.isfinite(scores).all():
        raise InputError("The method gave scores that are not finite, so there are no labels.")
