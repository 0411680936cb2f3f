"""This module solves Poisson learning (Calder et al., 2020; Algorithm 1, lines 5–8)."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ptn_jax.graph.knn import Graph, per_degree
from ptn_jax.numerics.points import Scores, full_precision


class PoissonState(NamedTuple):
    """This is what one step of Poisson learning hands to the next."""

    step: Int[Array, ""]
    # This is G, with a random walk's distribution over D as a last row. One product moves both.
    scores_and_walk: Scores


def point_sources(targets: Scores) -> Scores:
    """Return A: each labelled point's one-hot label less the mean label, and zero elsewhere."""
    return targets - targets.sum(0) * targets.sum(1, keepdims=True) / targets.sum()


@full_precision
def _iterate(
    graph: Graph, targets: Scores, least_steps: int, most_steps: int, *, leaves_early: bool
) -> Scores:
    """Return G. Without `leaves_early`, the loop idles after the stop rule until `most_steps`."""
    source, labelled = point_sources(targets), targets.sum(0)
    padded_source = jnp.pad(source, ((0, 1), (0, 0)))
    stationary = graph.degree / graph.degree.sum()

    def advance(state: PoissonState) -> PoissonState:
        moved = per_degree(graph, graph.spread(state.scores_and_walk) + padded_source)
        return PoissonState(step=state.step + 1, scores_and_walk=moved)

    def should_continue(state: PoissonState) -> Bool[Array, ""]:
        walk = state.scores_and_walk[-1] * graph.degree
        has_mixed = jnp.abs(walk - stationary).max() <= 1 / graph.valid.sum()
        return (state.step < most_steps) & ((state.step < least_steps) | ~has_mixed)

    walk = per_degree(graph, labelled / labelled.sum())
    first = PoissonState(jnp.array(0), jnp.vstack([jnp.zeros_like(source), walk]))
    if leaves_early:
        return jax.lax.while_loop(should_continue, advance, first).scores_and_walk[:-1]

    def advance_or_stand_still(_: int, state: PoissonState) -> PoissonState:
        choose = functools.partial(jnp.where, should_continue(state))
        return jax.tree.map(choose, advance(state), state)

    return jax.lax.fori_loop(0, most_steps, advance_or_stand_still, first).scores_and_walk[:-1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(2, 3))
def _differentiable(graph: Graph, targets: Scores, least_steps: int, most_steps: int) -> Scores:
    """Return G by the loop that leaves early. Its derivative is `_with_static_bounds`."""
    return _iterate(graph, targets, least_steps, most_steps, leaves_early=True)


@_differentiable.defjvp
def _with_static_bounds(
    least_steps: int, most_steps: int, primals: tuple, tangents: tuple
) -> tuple:
    """Differentiate a loop of static length, since one that leaves early has no reverse mode."""

    def iterate(graph: Graph, targets: Scores) -> Scores:
        return _iterate(graph, targets, least_steps, most_steps, leaves_early=False)

    return jax.jvp(iterate, primals, tangents)


@functools.partial(jax.jit, static_argnums=(2, 3))
def solve(graph: Graph, targets: Scores, least_steps: int, most_steps: int) -> Scores:
    """Return G, by G ← G + D⁻¹(A − LG) until a random walk from the labelled points has mixed."""
    return _differentiable(graph, targets, least_steps, most_steps)
