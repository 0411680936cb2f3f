"""Poisson learning (Calder et al., 2020): Algorithm 1, lines 5–8."""

import functools

import jax
import jax.numpy as jnp

from ptn_jax.graph.knn import Graph, per_degree
from ptn_jax.graph.points import Scores


def point_sources(targets: Scores) -> Scores:
    """A: each labelled point's one-hot label less the mean label, and zero elsewhere."""
    return targets - targets.sum(0) * targets.sum(1, keepdims=True) / targets.sum()


@jax.jit
def potential(graph: Graph, source: Scores, steps: int) -> Scores:
    """A fixed number of the steps of `solve`, from any source."""

    def step(_: int, scores: Scores) -> Scores:
        return per_degree(graph, graph.spread(scores) + source)

    return jax.lax.fori_loop(0, steps, step, jnp.zeros_like(source))


@functools.partial(jax.jit, static_argnums=(2, 3))
def solve(graph: Graph, targets: Scores, least_steps: int, most_steps: int) -> Scores:
    """Iterate G ← G + D⁻¹(A − LG), until a random walk from the labelled points has mixed."""
    source, labelled = point_sources(targets), targets.sum(0)
    stationary = graph.degree / graph.degree.sum()

    # The walk is carried as a last row, divided by D, so that one product moves both.
    def step(state: tuple) -> tuple:
        count, rows = state
        return count + 1, per_degree(graph, graph.spread(rows) + jnp.pad(source, ((0, 1), (0, 0))))

    def unmixed(state: tuple) -> jax.Array:
        count, rows = state
        gap = jnp.abs(rows[-1] * graph.degree - stationary).max()
        return (count < most_steps) & ((count < least_steps) | (gap > 1 / graph.valid.sum()))

    walk = per_degree(graph, labelled / labelled.sum())
    _, rows = jax.lax.while_loop(unmixed, step, (0, jnp.vstack([jnp.zeros_like(source), walk])))
    return rows[:-1]
