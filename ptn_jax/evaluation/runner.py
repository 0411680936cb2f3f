"""This module runs a method on many episodes: under `vmap`, in chunks, on all devices and hosts."""

import functools
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg  # noqa: F401  # It loads JAX's BLAS, whose threads `score` can then limit.
from threadpoolctl import threadpool_limits

from ptn_jax.config import Config, flatten
from ptn_jax.errors import InputError
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.statistics import Score
from ptn_jax.graph.knn import is_dense
from ptn_jax.methods import episode
from ptn_jax.methods.registry import METHODS, ON_PROTOTYPES, settings_for
from ptn_jax.methods.task import Method
from ptn_jax.methods.user_method import UserMethod
from ptn_jax.numerics.points import full_precision, normalise, one_hot
from ptn_jax.numerics.validity import at_ordinary_size
from ptn_jax.system import devices, hosts, user_code
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal
from ptn_jax.system.stopwatch import without_compiling

_POINTS_PER_CHUNK = 2**14  # on one CPU device
_EDGES_UNDER_VMAP = 2**27  # on an accelerator
_NO_LABEL = -1


@dataclass(frozen=True, eq=False)
class EpisodeFeatures:
    """This holds episodes together with the table of features that their rows point into."""

    features: np.ndarray
    episodes: Episodes
    fingerprint: str  # a hash of the features
    has_augmented_support: bool = False  # Each support row is then a mean over augmentations.
    seconds: np.ndarray | float = 0.0  # the time of any training for each episode's features


class ProgramSpec(NamedTuple):
    """This holds all that a method's compiled program depends on, apart from the arrays' shapes."""

    method: Method | UserMethod
    settings: Any  # It is the method's section of the config.
    ways: int
    queries: int
    on_prototypes: bool


class _Chunk(NamedTuple):
    """A chunk holds the episodes that this host's devices run in one call."""

    episodes: Episodes
    features: np.ndarray  # This and `labels` are padded to the compiled shape.
    labels: np.ndarray


def predict(spec: ProgramSpec, features: jax.Array, labels: jax.Array, prior: Any) -> jax.Array:
    """Return the labels of one episode's queries, with −1 where the scores are not finite.

    The features' rows are the support, then the unlabeled set, then the queries.
    """
    support, unlabeled, query = jnp.split(features, [len(labels), len(features) - spec.queries])
    if isinstance(spec.method, UserMethod):
        support, unlabeled, query = (part.astype(float) for part in (support, unlabeled, query))
        with user_code.blaming(f"The method {spec.method.name}"):
            precise = full_precision(spec.method.scores)
            scores = precise(support, labels, query, unlabeled, spec.ways, prior)
        spec.method.check_shape(scores, spec.queries, spec.ways)
    else:
        targets = one_hot(labels, spec.ways)
        if spec.on_prototypes:
            support = normalise(episode.prototypes(support, labels, spec.ways))
            targets = jnp.eye(spec.ways)
        scores = episode.solve_valid(
            spec.method, spec.settings, support, targets, query, unlabeled, prior
        )
    # A NaN makes the maximum NaN. A score of −∞ is the logarithm of a probability of 0.
    return jnp.where(jnp.isfinite(jnp.max(scores, 1)), jnp.argmax(scores, 1), _NO_LABEL)


def chunk_shape(points: int) -> tuple[int, int]:
    """Return how many episodes a device gets in one call, and how many `vmap` runs at once."""
    if jax.default_backend() != "cpu":
        width = min(max(_EDGES_UNDER_VMAP // points**2, 1), 512)
        return width, width
    # A CPU core gains nothing from width: the episodes leave its cache, and wait for the slowest.
    # Batched factorisations on several CPU devices at once can also deadlock XLA's threads.
    return max(_POINTS_PER_CHUNK // points, 1), 1


@functools.lru_cache(maxsize=64)
def batched(spec: ProgramSpec, vmap_width: int, group: devices.DeviceGroup) -> Any:
    """Return `predict` mapped over the devices, and over each device's episodes."""

    def over_chunk(features: jax.Array, labels: jax.Array, prior: jax.Array | None) -> jax.Array:
        def one(episode: tuple[jax.Array, jax.Array]) -> jax.Array:
            return predict(spec, *episode, prior)

        return jax.lax.map(
            one, (features, labels), batch_size=vmap_width if vmap_width > 1 else None
        )

    return group.pmap(over_chunk)


def _keys(recipe: str, episodes: Episodes) -> list[str]:
    """Return a journal key for each episode, so that a run can resume on other devices."""
    parts = np.hstack([episodes.rows, episodes.support_labels, episodes.query_labels])
    shapes = [array.shape[1] for array in vars(episodes).values()]
    prefix = digest(recipe, shapes).encode()
    return [hashlib.sha256(prefix + row.tobytes()).hexdigest()[:32] for row in parts.astype("<i8")]


def users_program(method: UserMethod, episodes: Episodes, feature_count: int, prior: Any) -> str:
    """Return a hash of what a user's method computes, or raise if it can't run on such episodes."""
    spec = ProgramSpec(method, None, episodes.ways, episodes.query.shape[1], on_prototypes=False)
    features = jax.ShapeDtypeStruct((episodes[:1].rows.size, feature_count), np.float32)
    labels = episodes.support_labels[0].astype(np.int32)
    program = user_code.program_digest(
        functools.partial(predict, spec), features, labels, prior, trust_callbacks=False
    )
    return hosts.on_lead(lambda: program)


def score(
    method: str | UserMethod,
    table: EpisodeFeatures,
    config: Config,
    prior: np.ndarray | None,
    journal: Journal,
) -> Score:
    """Return a method's accuracy on each episode. The journal keeps those that are finished."""
    episodes, group = table.episodes, devices.this_host()
    shape = episodes.ways, episodes.query.shape[1]
    if isinstance(method, UserMethod):
        name, spec = method.name, ProgramSpec(method, None, *shape, on_prototypes=False)
        computation: Any = users_program(method, episodes, table.features.shape[1], prior)
    else:
        name, on_prototypes = method, table.has_augmented_support and method in ON_PROTOTYPES
        spec = ProgramSpec(METHODS[name], settings_for(name, config), *shape, on_prototypes)
        computation = flatten(spec.settings)
    points = episodes[:1].rows.size
    per_device, vmap_width = chunk_shape(points)
    size = per_device * group.local_devices if is_dense(points) else 1

    features = np.asarray(at_ordinary_size(table.features))  # This spares each episode the work.

    def load(places: list[int]) -> _Chunk:
        filled = episodes[np.resize(places, size)]
        labels = filled.support_labels.astype(np.int32)
        return _Chunk(filled[: len(places)], features[filled.rows], labels)

    @functools.cache
    def program() -> Callable:
        if not is_dense(points):  # A large graph's neighbours are found outside JAX.
            return lambda features, labels: predict(spec, features[0], labels[0], prior)
        priors, sample = group.replicate(prior), load([0])
        shapes = group.split((sample.features, sample.labels))
        compiled = batched(spec, vmap_width, group).lower(*shapes, priors).compile()
        return lambda *arrays: compiled(*group.split(arrays), priors)

    def compute(chunk: _Chunk) -> list[np.ndarray]:
        run, count = program(), len(chunk.episodes)
        predicted, elapsed = without_compiling(
            lambda: np.asarray(run(chunk.features, chunk.labels))
        )
        predicted, seconds = predicted.reshape(size, -1)[:count], np.full(count, elapsed / size)
        if (predicted == _NO_LABEL).any():
            raise InputError(
                f"{name} gave scores that are not finite. Look for a division by zero or an "
                "overflow in it, or in its settings."
            )
        return list(np.c_[100 * (predicted == chunk.episodes.query_labels).mean(1), seconds])

    recipe = digest(name, table.fingerprint, computation, prior, spec.on_prototypes)
    keys = _keys(recipe, episodes)
    # Every core has episodes of its own, and BLAS's threads would spin on the others.
    with threadpool_limits(1 if is_dense(points) else None, "blas"):
        by_key = journal.complete(keys, load, compute, size, name, "episode")
    accuracy, seconds = np.array([by_key[key] for key in keys]).T
    return Score(accuracy, seconds + table.seconds)
