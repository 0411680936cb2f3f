"""The sizes and the values that the model takes, and the progress of a large task."""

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
    """Without copying anything."""
    if hasattr(values, "shape"):
        return values.shape[0] if values.shape else 0
    return len(values) if hasattr(values, "__len__") else 0


def fits(points: int, classes: int) -> bool:
    return points <= MAX_POINTS and classes <= MAX_CLASSES and points * classes <= MAX_SCORES


def check_size(points: int, classes: int) -> None:
    if not fits(points, classes):
        raise InputError(
            f"{points:,} points of {classes:,} classes are too many: the limits are {MAX_POINTS:,} "
            f"points, {MAX_CLASSES:,} classes, and {MAX_SCORES:,} for their product. "
            "Label them in parts."
        )


def unit_rows(features: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Scaled in two steps, so that neither huge nor tiny values are lost in the squares."""
    largest = np.maximum(features.max(1, initial=0), -features.min(1, initial=0))
    out = np.divide(features, np.where(largest > 0, largest, 1)[:, None], out=out)
    out /= np.sqrt(np.einsum("nd,nd->n", out, out)).clip(1e-12)[:, None]
    return out


@contextlib.contextmanager
def showing_progress(points: int) -> Iterator[None]:
    if points <= neighbours.THOROUGH.exact_limit:  # a search takes seconds
        yield
        return
    with progress("finding neighbours", points, "point") as bar:

        def show(done: int, total: int) -> None:
            if done < bar.n or total != bar.total:  # the next graph
                bar.n, bar.total = 0, total
            bar.update(done - bar.n)

        token = neighbours.on_progress.set(show)
        try:
            yield
        finally:
            neighbours.on_progress.reset(token)


def check_finite(scores: Array) -> None:
    """The arg-max of a NaN would pass for a label."""
    if not np.isfinite(scores).all():
        raise InputError("The method gave scores that are not finite, so there are no labels.")
