"""Poisson learning and kernel ridge regression, each with its scores of held-out examples."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ptn_jax.graph.arrays import (
    Array,
    inverse_cholesky,
    namespace,
    plus_diagonal,
    repeat,
    with_columns,
)
from ptn_jax.graph.knn import Graph, per_degree
from ptn_jax.graph.points import TINY, Points, Scores, mean
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.recipe import Recipe

_MOST_PROBES = 32
_KERNEL_SLOPE = 0.5
_KERNEL_VALUES_AT_ONCE = 2**20  # so that they stay in the cache


class Opinion(NamedTuple):
    """One classifier's."""

    scores: Scores
    held_out: Float[Array, "classes n"]  # each example's scores, had it not been labelled


def potential(graph: Graph, source: Scores, steps: int) -> Scores:
    """G ← D⁻¹(WG + A), from G = 0."""

    def step(scores: Scores) -> Scores:
        return per_degree(graph, graph.spread(scores) + source)

    return repeat(steps - 1, step, per_degree(graph, source))


def root_mean_square(scores: Scores, examples: Examples) -> Array:
    return namespace(scores).sqrt(mean((scores**2).mean(0), examples.is_free) + TINY**2)


def at_examples(values: Float[Array, "k n"], examples: Examples) -> Float[Array, "k m"]:
    """The values in the examples' columns, and zero elsewhere."""
    zeros = namespace(values).zeros((len(examples.is_free), len(values)), values.dtype).T
    return with_columns(zeros, examples.rows, values)


def _own_potential(graph: Graph, examples: Examples, steps: int) -> Float[Array, " n"]:
    """What a unit source at each example adds to its own score.

    Beyond a few examples several share a probe. Those are of different classes, so far apart.
    """
    xp, count = namespace(examples.targets), len(examples.rows)
    rank = xp.argsort(xp.argsort(examples.targets.argmax(0), stable=True))
    probes = min(count, _MOST_PROBES)
    signs = 1 - 2 * (rank // probes % 2)
    sources = (signs * (rank % probes == xp.arange(probes)[:, None])).astype(examples.targets.dtype)
    found = potential(graph, at_examples(sources, examples), steps)
    return (found[:, examples.rows] * sources).sum(0)


def poisson(graph: Graph, examples: Examples, recipe: Recipe) -> Opinion:
    """Poisson scores of unit size. Each class has the same total source."""
    source = examples.targets / examples.counts[:, None]
    source = source - source.mean(0)
    scores = potential(graph, at_examples(source, examples), recipe.poisson_steps)
    held_out = scores[:, examples.rows]
    if len(examples.rows) > examples.classes:
        held_out = held_out - source * _own_potential(graph, examples, recipe.poisson_steps)
    size = root_mean_square(scores, examples)
    # Among identical points, the examples' would be endless.
    return Opinion((scores / size).clip(-100, 100), (held_out / size).clip(-100, 100))


def _kernel(first: Points, second: Points) -> Array:
    exponents = first @ (_KERNEL_SLOPE * second).T
    exponents -= _KERNEL_SLOPE
    return np.exp(exponents, out=exponents) if namespace(first) is np else jnp.exp(exponents)


def kernel_ridge(points: Points, examples: Examples, recipe: Recipe) -> Opinion:
    """α = Y (K + ρI)⁻¹. Leaving example i out takes αᵢ / ((K + ρI)⁻¹)ᵢᵢ from its target."""
    xp, known, is_real = namespace(points), points[examples.rows], examples.targets.sum(0)
    targets = (examples.targets - mean(examples.targets.T, is_real)[:, None]) * is_real
    gram = _kernel(known, known) * is_real * is_real[:, None]
    root = inverse_cholesky(plus_diagonal(gram, recipe.ridge_penalty))
    weights = (targets @ root.T) @ root
    block = max(_KERNEL_VALUES_AT_ONCE // len(known), 1) if xp is np else len(points)
    parts = [
        _kernel(points[i : i + block], known) @ weights.T for i in range(0, len(points), block)
    ]
    return Opinion(xp.concatenate(parts).T, held_out=targets - weights / (root**2).sum(0))
