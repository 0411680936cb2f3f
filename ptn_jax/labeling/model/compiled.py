"""This module runs a JAX method on one task, padded so that similar sizes share a program."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from ptn_jax.config import Config
from ptn_jax.errors import unknown
from ptn_jax.graph.knn import is_dense
from ptn_jax.labeling.model.limits import check_finite, showing_progress, unit_rows
from ptn_jax.methods.registry import METHODS, settings_for
from ptn_jax.methods.task import Task
from ptn_jax.numerics.points import padded_size


def check_known(name: str) -> None:
    """Raise unless a method of this name works on features."""
    if name not in METHODS:
        raise unknown("method on features", name, METHODS)


def padded_task(
    support: np.ndarray,
    labels: np.ndarray,
    query: np.ndarray,
    unlabeled: np.ndarray,
    prior: np.ndarray | None,
) -> tuple[Task, slice]:
    """Return the padded task, and the rows of its queries."""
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


@functools.cache
def _compiled(method: Callable) -> Callable:
    return jax.jit(method, static_argnums=1)


def run(name: str, task: Task) -> np.ndarray:
    """Return a method's classes × points scores, under its default settings."""
    method = METHODS[name]
    with jax.enable_x64(False), showing_progress(int(task.valid.sum())):
        solve = _compiled(method) if is_dense(len(task.valid)) else method
        scores = np.asarray(solve(task, settings_for(name, Config())))
    check_finite(scores[:, np.asarray(task.is_query)])
    return scores
