"""Running a method on many episodes: under `vmap`, in chunks, over all devices and hosts."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg  # noqa: F401  # loads the BLAS that JAX factorises with, so that it can be limited
from threadpoolctl import threadpool_limits

from ptn_jax.config import Inference
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.statistics import Score
from ptn_jax.graph.knn import is_dense
from ptn_jax.graph.points import normalise, one_hot
from ptn_jax.methods.registry import METHODS, ON_PROTOTYPES
from ptn_jax.methods.task import Method, Task
from ptn_jax.system import devices
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal

_POINTS_PER_CHUNK = 2**13  # on one CPU device
_EDGES_UNDER_VMAP = 2**27  # on an accelerator


@dataclass(frozen=True, eq=False)
class Table:
    """Episodes with the features that they point into."""

    features: np.ndarray
    episodes: Episodes
    fingerprint: str  # of the features
    has_views: bool = False  # the support rows are means of augmented views
    seconds: np.ndarray | float = 0.0  # spent on each episode's features, if they are its own


class Plan(NamedTuple):
    """All that a compiled program depends on, apart from shapes."""

    method: Method
    settings: Inference
    ways: int
    queries: int
    on_prototypes: bool


def predict(plan: Plan, features: jax.Array, labels: jax.Array, prior: Any) -> jax.Array:
    """One episode's query labels."""
    features, targets = jnp.asarray(features, jnp.float32), one_hot(labels, plan.ways)
    if plan.on_prototypes:
        prototypes = normalise(targets @ features[: len(labels)])
        features, targets = jnp.vstack([prototypes, features[len(labels) :]]), jnp.eye(plan.ways)
    size = len(features)
    task = Task(
        features, targets, jnp.arange(size) >= size - plan.queries, jnp.ones(size, bool), prior
    )
    return plan.method(task, plan.settings)[:, -plan.queries :].argmax(0)


def chunk_shape(points: int) -> tuple[int, int]:
    """The episodes in a device's chunk, and how many of them `vmap` runs at once."""
    if jax.default_backend() != "cpu":
        width = min(max(_EDGES_UNDER_VMAP // points**2, 1), 512)
        return width, width
    # A CPU core gains nothing from width: the episodes leave its cache, and wait for the slowest.
    # Batched factorisations on several CPU devices at once can also deadlock XLA's threads.
    return max(_POINTS_PER_CHUNK // points, 1), 1


@functools.lru_cache(maxsize=64)
def batched(plan: Plan, width: int, team: devices.Team) -> Any:
    """`predict` over devices and over each device's chunk."""

    def over_chunk(features: jax.Array, labels: jax.Array, prior: jax.Array | None) -> jax.Array:
        def one(episode: tuple[jax.Array, jax.Array]) -> jax.Array:
            return predict(plan, *episode, prior)

        return jax.lax.map(one, (features, labels), batch_size=width if width > 1 else None)

    return jax.pmap(over_chunk, devices=team.devices)


def score(
    name: str, table: Table, settings: Inference, prior: np.ndarray | None, journal: Journal
) -> Score:
    episodes, team = table.episodes, devices.this_host()
    on_prototypes = table.has_views and name in ON_PROTOTYPES
    plan = Plan(METHODS[name], settings, episodes.ways, episodes.query.shape[1], on_prototypes)
    points = episodes[:1].rows.size
    per_device, width = chunk_shape(points)
    size = per_device * team.local_devices if is_dense(points) else 1
    chunks = [episodes[start : start + size] for start in range(0, len(episodes), size)]

    def load(places: list[int]) -> tuple[Episodes, np.ndarray, np.ndarray]:
        chunk = chunks[places[0]]
        filled = chunk[np.arange(size) % len(chunk)]  # the last chunk has the others' shape
        return chunk, table.features[filled.rows], filled.support_labels.astype(np.int32)

    @functools.cache
    def program() -> Callable:
        if not is_dense(points):  # the neighbour search runs on the host
            return lambda features, labels: predict(plan, features[0], labels[0], prior)
        priors = team.replicate(prior)
        compiled = batched(plan, width, team).lower(*team.split(load([0])[1:]), priors).compile()
        return lambda *arrays: compiled(*team.split(arrays), priors)

    def compute(loaded: tuple[Episodes, np.ndarray, np.ndarray]) -> list[np.ndarray]:
        (chunk, features, labels), run = loaded, program()
        start = time.perf_counter()
        predicted = np.asarray(run(features, labels)).reshape(size, -1)[: len(chunk)]
        seconds = np.full(len(chunk), (time.perf_counter() - start) / size)
        return [np.stack([100 * (predicted == chunk.query_labels).mean(1), seconds])]

    recipe = digest(name, table.fingerprint, vars(settings), prior, on_prototypes)
    keys = [digest(recipe, vars(chunk)) for chunk in chunks]
    # Every core has episodes of its own, and BLAS's threads would spin on the others.
    with threadpool_limits(1 if is_dense(points) else None, "blas"):
        found = journal.complete(keys, load, compute, 1, name, "chunk")
    accuracy, seconds = np.concatenate([found[key] for key in keys], 1)
    return Score(accuracy, seconds + table.seconds)
