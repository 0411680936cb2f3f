"""This module takes many steps of heat flow on a graph, in fewer products than steps."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ptn_jax.graph.dense import DenseGraph
from ptn_jax.graph.knn import Graph, laplacian, neighbour_mean
from ptn_jax.numerics.points import Scores

_TOLERANCE = 2e-5  # relative, and about what float32 loses over the plain steps
_WORTH_SQUARING = 128  # the most points at which squaring the operator is the faster way
_FEW_STEPS = 5

Flow = Callable[[Scores], Scores]


class ClenshawState(NamedTuple):
    """This holds the last two terms of Clenshaw's recurrence."""

    last: Scores
    before: Scores


def shortened(graph: Graph, source: Scores, steps: int) -> Flow:
    """Return the function that diffuses scores for so many steps (Algorithm 1, lines 10–12)."""
    if isinstance(graph, DenseGraph) and len(graph.valid) <= _WORTH_SQUARING:
        return _by_squaring(graph, source, steps)
    return _by_chebyshev(graph, source, steps)


def _by_squaring(graph: DenseGraph, source: Scores, steps: int) -> Flow:
    """Return the flow of a small graph, with the operator M of one step squared in advance.

    Two steps of G ← GM + B are one of G ← GM² + (BM + B), and all MBO's rounds share M².
    """
    step_size = 1 / graph.degree.max()
    operator = step_size * graph.weights + jnp.diag(1 - step_size * graph.degree)
    offset = step_size * source
    while steps % 2 == 0 and steps > _FEW_STEPS:
        operator, offset, steps = operator @ operator, offset @ operator + offset, steps // 2

    def step(_: int, scores: Scores) -> Scores:
        return scores @ operator + offset

    return lambda scores: jax.lax.fori_loop(0, steps, step, scores, unroll=steps <= _FEW_STEPS)


def _by_chebyshev(graph: Graph, source: Scores, steps: int) -> Flow:
    """Return the flow of any graph, in about half as many products as steps.

    The steps amount to p(L) scores + q(L) source, for two polynomials. In the Chebyshev basis
    their upper coefficients vanish, and Clenshaw's recurrence sums the rest.
    """
    step_size = 1 / graph.degree.max()
    # Merris's bound on the eigenvalues of L.
    radius = (graph.degree + neighbour_mean(graph, graph.degree[None])).max() / 2
    angles = np.pi * (np.arange(steps + 1) + 0.5) / (steps + 1)
    transform = np.cos(np.arange(steps + 1)[:, None] * angles) * 2 / (steps + 1)
    transform[0] /= 2
    decay = 1 - step_size * radius * (1 - np.cos(angles))
    of_scores = transform @ decay**steps
    of_source = transform @ ((1 - decay**steps) / (radius * (1 - np.cos(angles))))
    sizes = jnp.maximum(jnp.abs(of_scores), jnp.abs(of_source) / (steps * step_size))
    order = jnp.where(sizes > _TOLERANCE, jnp.arange(steps + 1), 1).max()

    def flow(scores: Scores) -> Scores:
        def term(k: jax.Array | int, state: ClenshawState, factor: int) -> Scores:
            moved = state.last - laplacian(graph, state.last) / radius
            return of_scores[k] * scores + of_source[k] * source + factor * moved - state.before

        def step(done: int, state: ClenshawState) -> ClenshawState:
            return ClenshawState(last=term(order - done, state, factor=2), before=state.last)

        top = of_scores[order] * scores + of_source[order] * source
        first = ClenshawState(last=top, before=jnp.zeros_like(top))
        return term(0, jax.lax.fori_loop(1, order, step, first), factor=1)

    return flow
