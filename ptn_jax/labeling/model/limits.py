"""Running a method on one task of any size, padded so that similar sizes share a program."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from ptn_jax.config import Inference
from ptn_jax.errors import InputError
from ptn_jax.graph import neighbours
from ptn_jax.graph.knn import is_dense
from ptn_jax.graph.points import padded_size
from ptn_jax.methods.task import Task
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


def padded_task(
    support: np.ndarray,
    labels: np.ndarray,
    query: np.ndarray,
    unlabeled: np.ndarray,
    prior: np.ndarray | None,
) -> tuple[Task, slice]:
    """The task, and the rows of its queries."""
    examples = padded_size(len(support))
    queries = slice(examples, examples + len(query))
    others = slice(queries.stop, queries.stop + len(unlabeled))
    size = padded_size(others.stop)
    features = np.zeros((size, support.shape[1]), np.float32)
    valid, is_query = np.zeros((2, size), bool)
    for rows, part in ((slice(len(support)), support), (queries, query), (others, unlabeled)):
        unit_rows(part.astype(np.float32, copy=False), out=features[rows])
        valid[rows] = True
    is_query[queries] = True
    targets = np.zeros((labels.max() + 1, examples), np.float32)
    targets[labels, np.arange(len(labels))] = 1
    return Task(*jax.device_put((features, targets, is_query, valid, prior))), queries


@contextlib.contextmanager
def showing_progress(points: int) -> Iterator[None]:
    if points <= neighbours.EXACT_LIMIT:  # a search takes seconds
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


@functools.cache
def _compiled(method: Callable) -> Callable:
    return jax.jit(method, static_argnums=1)


def check_finite(scores: np.ndarray | jax.Array) -> None:
    """The arg-max of a NaN would pass for a label."""
    if not np.isfinite(scores).all():
        raise InputError("The method gave scores that are not finite, so there are no labels.")


def run(method: Callable, task: Task) -> np.ndarray:
    with jax.enable_x64(False), showing_progress(int(task.valid.sum())):
        solve = _compiled(method) if is_dense(len(task.valid)) else method
        scores = np.asarray(solve(task, Inference()))
    check_finite(scores[:, np.asarray(task.is_query)])
    return scores
