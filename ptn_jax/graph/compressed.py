"""A dense graph's edges as lists, found under `jit`. A CPU multiplies by them thrice as fast."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import population_count
from jaxtyping import Array, Bool, Float, Int, UInt

from ptn_jax.graph.dense import DenseGraph
from ptn_jax.graph.points import Scores
from ptn_jax.graph.sparse import STRIP, SparseGraph

_BITS = 32


class FallbackState(NamedTuple):
    is_right: Bool[Array, ""]
    product: Scores


class CompressedGraph(NamedTuple):
    edges: SparseGraph
    is_complete: Bool[Array, ""]  # ties among duplicates can make more edges than there is room for
    whole: DenseGraph
    degree: Float[Array, " m"]
    valid: Bool[Array, " m"]

    def spread(self, scores: Scores) -> Scores:

        def densely(state: FallbackState) -> FallbackState:
            # The scores are tied to the state, or XLA would lift the product out of the loop.
            own = jnp.where(state.is_right, state.product, scores)
            return FallbackState(is_right=jnp.array(True), product=self.whole.spread(own))

        # Not `cond`, which under `vmap` would always run both sides.
        first = FallbackState(self.is_complete, self.edges.spread(scores))
        return jax.lax.while_loop(lambda state: ~state.is_right, densely, first).product


def _as_bits(weights: Float[Array, "m m"]) -> UInt[Array, "words m"]:
    """Bit b of word w says whether a column has an edge in row b × words + w."""
    size = len(weights)
    slabs = jnp.pad(weights > 0, ((0, -size % _BITS), (0, 0))).reshape(_BITS, -1, size)

    def append(words: Array, slab: Array) -> tuple[Array, None]:
        return words << 1 | slab, None

    return jax.lax.scan(append, jnp.zeros(slabs.shape[1:], jnp.uint32), slabs, reverse=True)[0]


def _set_bit(word: UInt[Array, "..."], rank: Int[Array, "..."]) -> Int[Array, "..."]:
    """The place of the word's set bit that has `rank` others below it."""
    place = jnp.zeros_like(word)
    for step in (16, 8, 4, 2, 1):
        below = population_count(word << (_BITS - place - step)).astype(rank.dtype)
        place = jnp.where(below <= rank, place + step, place)
    return place.astype(rank.dtype)


def _at(array: Array, places: Int[Array, "..."]) -> Array:
    return array.ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


@functools.partial(jax.jit, static_argnums=1)
def of(graph: DenseGraph, neighbours: int) -> CompressedGraph:
    """With room for the edges of a graph in which each point chose so many neighbours."""
    size = len(graph.valid)
    room = STRIP * (size * (2 * min(neighbours, size) + STRIP // 2) // STRIP)
    words = _as_bits(graph.weights).T
    counts = population_count(words).astype(jnp.int32)
    width = words.shape[1]
    # One more word for each point, with no bits, gets the places that fill up its last strip.
    words = jnp.pad(words, ((0, 0), (0, 1))).ravel()
    counts = jnp.c_[counts, -counts.sum(1) % STRIP].ravel()
    starts = counts.cumsum() - counts
    word = (jnp.zeros(room, jnp.int32).at[starts].add(1, mode="drop").cumsum() - 1).reshape(
        -1, STRIP
    )
    owners, bits = word[:, 0] // (width + 1), _at(words, word)
    bit = _set_bit(bits, rank=jnp.arange(room).reshape(-1, STRIP) - _at(starts, word))
    ends = jnp.where(bits > 0, bit * width + word - (width + 1) * owners[:, None], 0)
    weights = (bits > 0) * _at(graph.weights, owners[:, None] * size + ends)
    return CompressedGraph(
        edges=SparseGraph(ends.T, weights.T, owners, graph.degree, graph.valid),
        is_complete=counts.sum() <= room,
        whole=graph,
        degree=graph.degree,
        valid=graph.valid,
    )
