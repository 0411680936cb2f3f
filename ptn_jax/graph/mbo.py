"""Poisson MBO: Algorithm 1, lines 9–20."""

import functools

import jax
import jax.numpy as jnp

from ptn_jax.config import Inference
from ptn_jax.graph import diffusion, volume
from ptn_jax.graph.knn import Graph
from ptn_jax.graph.points import Scores, one_hot
from ptn_jax.graph.poisson import point_sources


@functools.partial(jax.jit, static_argnames="settings")
def solve(
    graph: Graph, start: Scores, targets: Scores, counts: volume.Counts, settings: Inference
) -> tuple[volume.Labels, Scores]:
    """Alternate diffusion and projection, from Poisson learning's scores.

    Returns the labels, and the scores of which they are the arg-max.
    """
    source = settings.source_weight * point_sources(targets)
    diffuse = diffusion.shortened(graph, source, settings.diffusion_steps)

    def one_round(state: tuple) -> tuple:
        rounds, scores, previous, _, _ = state
        if settings.volume_rule == "exact":
            labels, priced = volume.project(diffuse(scores), counts, graph.valid)
        else:
            labels, priced = volume.rescale(diffuse(scores), counts, graph.valid, settings)
        return rounds + 1, one_hot(labels, len(counts)), labels, priced, (labels != previous).any()

    def moving(state: tuple) -> jax.Array:
        # Labels that repeat once repeat for ever, so leaving early changes no result.
        return (state[0] < settings.mbo_rounds) & state[4]

    state = 0, settings.source_weight * start, jnp.full(len(graph.valid), -1), start, True
    _, _, labels, priced, _ = jax.lax.while_loop(moving, one_round, state)
    return labels, priced
