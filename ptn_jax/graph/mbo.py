"""This module solves Poisson MBO (Algorithm 1, lines 9–20)."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ptn_jax.config import Inference
from ptn_jax.graph import diffusion, volume
from ptn_jax.graph.knn import Graph
from ptn_jax.graph.poisson import point_sources
from ptn_jax.numerics.points import Scores, full_precision, one_hot

# The continuous settings are traced, so that `vmap` can sweep them. The others shape the program.
_CONTINUOUS = [spec.name for spec in dataclasses.fields(Inference) if spec.type is float]
_STATIC = [spec.name for spec in dataclasses.fields(Inference) if spec.type is not float]
jax.tree_util.register_dataclass(Inference, _CONTINUOUS, _STATIC)


class MBOState(NamedTuple):
    """This is what one round of MBO hands to the next."""

    round: Int[Array, ""]
    scores: Scores  # G
    labels: volume.Labels
    priced: Scores  # the diffused scores, shifted so that the labels are their arg-max
    changed: Bool[Array, ""]


@jax.jit
@full_precision
def solve(
    graph: Graph, start: Scores, targets: Scores, counts: volume.Counts, settings: Inference
) -> tuple[volume.Labels, Scores]:
    """Return MBO's labels, and the scores of which they are the arg-max.

    It alternates diffusion and projection, from `start`, the scores of Poisson learning.
    """
    valid = jnp.asarray(graph.valid)
    source = settings.source_weight * point_sources(targets)
    diffuse = diffusion.shortened(graph, source, settings.diffusion_steps)

    def one_round(state: MBOState) -> MBOState:
        diffused = diffuse(state.scores)
        if settings.volume_rule == "exact":
            labels, priced = volume.project(diffused, counts, valid)
        else:
            labels, priced = volume.rescale(diffused, counts, valid, settings)
        return MBOState(
            round=state.round + 1,
            scores=one_hot(labels, len(counts)),
            labels=labels,
            priced=priced,
            changed=(labels != state.labels).any(),
        )

    def should_continue(state: MBOState) -> Bool[Array, ""]:
        # Labels that repeat once repeat for ever, so leaving early changes no result.
        return (state.round < settings.mbo_rounds) & state.changed

    first = MBOState(
        round=jnp.array(0),
        scores=settings.source_weight * start,
        labels=jnp.full(len(graph.valid), -1),
        priced=start,
        changed=jnp.array(True),
    )
    last = jax.lax.while_loop(should_continue, one_round, first)
    return last.labels, last.priced
