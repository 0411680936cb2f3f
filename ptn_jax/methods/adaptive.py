"""`adaptive`: Poisson learning in a metric that the task teaches, then a field that settles it.

docs/methods.md has the equations, and what each part is worth.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ptn_jax.config import Inference
from ptn_jax.graph import metric, poisson
from ptn_jax.graph.knn import Graph, is_dense, knn_graph, neighbour_mean, without_hubs
from ptn_jax.graph.points import TINY, Points, Scores, mean, normalise
from ptn_jax.methods import membership, shares
from ptn_jax.methods.simpleshot import nearest_prototype
from ptn_jax.methods.task import Task, centred, softmax

_WIDTH, _WIDTH_OF_LARGE_TASKS = 64, 128  # more points can tell more directions apart
_EDGE_DECAY = 6.0
_SOURCE_SHARPNESS = 10.0
_EXAMPLE_WEIGHT = 3.0
# These calibrate the probabilities, and change no label.
_TEMPERATURE, _TEMPERATURE_WITH_PRIOR, _DISSENT_SLOPE, _PROTOTYPE_SHARPNESS = 1.3, 1.1, 1.7, 5.0


class Recipe(NamedTuple):
    """One set of values for every task, chosen on validation classes and other domains."""

    whitening: float = 256.0  # λ, but no more than half the number of points
    neighbours: int = 15
    source_spread: float = 0.8
    poisson_steps: int = 20
    rounds: int = 6
    poisson_weight: float = 0.3  # γ
    centre_weight: float = 8.0  # β
    neighbour_weight: float = 2.5  # η
    skew_slope: float = 3.0
    rejection: float = 1.0  # how far "none of these" silences a point


class Analysis(NamedTuple):
    probabilities: Scores
    none_of_these: Float[Array, " m"]
    points: Points  # in the learned metric


@jax.jit
def evened(features: Points) -> Points:
    """Unit rows of each value's signed ¾ power, so that a few large values don't decide alone."""
    root = jnp.sqrt(jnp.abs(features))
    return normalise(jnp.copysign(root * jnp.sqrt(root), features))


def _geometry(task: Task, features: Points, recipe: Recipe) -> tuple[Points, Graph]:
    size = task.valid.sum()
    # A point should have fewer neighbours than its class has members.
    neighbours = jnp.clip(size * 5 // (8 * task.classes), 3, recipe.neighbours)
    width = max(_WIDTH if is_dense(len(features)) else _WIDTH_OF_LARGE_TASKS, 2 * task.classes)
    points = metric.principal(centred(task, features), task.valid, width)
    graph = without_hubs(knn_graph(points, task.valid, neighbours, _EDGE_DECAY))
    # A better graph gives a better metric, if there are the points for it.
    for _ in range(1 if len(points) <= metric.FEW_POINTS else 2):
        whitened = metric.whitened(graph, points, jnp.minimum(recipe.whitening, size / 2))
        graph = without_hubs(knn_graph(whitened, task.valid, neighbours, _EDGE_DECAY))
    return whitened, graph


def _potential(task: Task, points: Points, graph: Graph, recipe: Recipe) -> Scores:
    """Poisson scores of unit size. Part of a source lies on the points most like its examples."""
    likeness = normalise(task.prototypes(points)) @ points.T
    nearby = jax.nn.softmax(_SOURCE_SHARPNESS * likeness, where=task.is_free)
    own = task.targets / task.targets.sum(1, keepdims=True)
    source = own + recipe.source_spread * (nearby - own)
    scores = poisson.potential(graph, source - source.mean(0), recipe.poisson_steps)
    scores *= jax.lax.rsqrt(mean((scores**2).mean(0), task.is_free) + TINY**2)
    return scores.clip(-100, 100)  # among identical points, the examples' would be endless


def _likeness_to_centres(task: Task, points: Points, votes: Scores) -> Scores:
    """Cosines, each without the point's own vote, or a rare class would keep all that it drew."""
    sums = (votes + (_EXAMPLE_WEIGHT - 1) * task.targets) @ points
    products = sums @ points.T
    squared_norms = (sums**2).sum(1, keepdims=True) - 2 * votes * products + votes**2
    return (products - votes) * jax.lax.rsqrt(jnp.maximum(squared_norms, 1e-6))


def _probabilities(task: Task, features: Points, logits: Scores, weight: Array) -> Scores:
    """A task is the harder, the more of its labels the nearest prototype would dispute."""
    nearest = nearest_prototype(task, centred(task, features), _PROTOTYPE_SHARPNESS)
    dissent = mean((nearest.argmax(0) != logits.argmax(0)).astype(float), task.is_free * weight)
    temperature = _TEMPERATURE if task.prior is None else _TEMPERATURE_WITH_PRIOR
    calibrated = softmax(logits / (temperature * jnp.exp(_DISSENT_SLOPE * dissent)))
    too_few = task.is_free.sum() < task.classes  # to say anything about one another
    return task.clamp(jnp.where(too_few, nearest, calibrated))


@jax.jit
def _settle(task: Task, features: Points, points: Points, graph: Graph, recipe: Recipe) -> Analysis:
    potential = _potential(task, points, graph, recipe)
    typicality = membership.typicality(task, features, softmax(3 * potential))
    none_of_these = membership.none_of_these(task, graph, potential, typicality)
    weight = 1 - recipe.rejection * none_of_these * ~task.is_query
    if task.prior is None:
        share_bias = shares.estimated(task, features, typicality, recipe.skew_slope)
    else:
        share_bias = shares.imposed(task)

    def refine(_: int, state: tuple[Scores, Scores]) -> tuple[Scores, Scores]:
        field, bias = state
        current = task.clamp(softmax(field + bias))
        votes = current * weight
        field = (
            recipe.poisson_weight * potential
            + recipe.centre_weight * _likeness_to_centres(task, points, votes)
            + recipe.neighbour_weight * neighbour_mean(graph, votes)
        )
        return field, share_bias(field, current, bias)

    bias = jnp.zeros_like(potential)
    if task.prior is not None:
        bias = share_bias(potential, potential, bias)
    logits = jnp.add(*jax.lax.fori_loop(0, recipe.rounds, refine, (potential, bias)))
    return Analysis(_probabilities(task, features, logits, weight), none_of_these, points)


def analyse(task: Task, settings: Inference, **changes: Any) -> Analysis:
    features, recipe = evened(task.features), Recipe(**changes)
    return _settle(task, features, *_geometry(task, features, recipe), recipe)


def adaptive(task: Task, settings: Inference, **changes: Any) -> Scores:
    return analyse(task, settings, **changes).probabilities
