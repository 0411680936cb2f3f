"""The k-NN graph as lists of edges that are found under `jit`, from the m × m distances.

A CPU multiplies by them thrice as fast as by an array, and only they need weights.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import population_count
from jaxtyping import Array, Bool, Float, Int, UInt

from ptn_jax.graph import dense
from ptn_jax.graph.strips import STRIP, StripGraph
from ptn_jax.graph.weights import above, directed, symmetric
from ptn_jax.numerics.points import Points, Scores, full_precision

_BITS = 32


class FallbackState(NamedTuple):
    is_valid: Bool[Array, ""]
    value: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _lazy_cond(
    fallback: Callable[..., Array], is_valid: Bool[Array, ""], value: Array, *operands: Any
) -> Array:
    """Return `value`, or else `fallback(*operands)`. Under `vmap`, `cond` would run both sides."""

    def replace(state: FallbackState) -> FallbackState:
        # An operand is tied to the state, or XLA would lift the work out of the loop.
        first = jnp.where(state.is_valid, state.value, operands[0])
        return FallbackState(is_valid=jnp.array(True), value=fallback(first, *operands[1:]))

    start = FallbackState(is_valid, value)
    return jax.lax.while_loop(lambda state: ~state.is_valid, replace, start).value


@_lazy_cond.defjvp
def _as_a_cond(fallback: Callable[..., Array], primals: tuple, tangents: tuple) -> tuple:
    """Differentiate the plain `cond`, since a `while_loop` has no reverse mode."""

    def plain(is_valid: Bool[Array, ""], value: Array, *operands: Any) -> Array:
        return jax.lax.cond(is_valid, lambda: value, lambda: fallback(*operands))

    return jax.jvp(plain, primals, tangents)


def _dense_product(scores: Array, whole: Array, factors: Array) -> Array:
    # The distances that stand in for weights are infinite in places, which a gradient would read.
    return ((scores * factors) @ jnp.where(jnp.isinf(whole), 0, whole)) * factors


class TracedStripGraph(NamedTuple):
    edges: StripGraph  # for its product alone: the degree is the one below
    is_complete: Bool[Array, ""]  # ties among duplicates can make more edges than there is room for
    whole: Float[Array, "m m"]  # all the weights where the edges are not complete, and else unread
    factors: Float[Array, " m"]  # by which `whole` is yet to be scaled
    degree: Float[Array, " m"]
    valid: Bool[Array, " m"]

    def spread(self, scores: Scores) -> Scores:
        product, scores = jnp.asarray(self.edges.spread(scores)), jnp.asarray(scores)
        return _lazy_cond(
            _dense_product, self.is_complete, product, scores, self.whole, self.factors
        )

    def scaled(self, factors: Float[Array, " m"]) -> "TracedStripGraph":
        return self._replace(
            edges=self.edges.scaled(factors),
            factors=self.factors * factors,
            degree=factors * self.spread(factors[None])[0],
        )


class Strips(NamedTuple):
    owners: Int[Array, " strips"]
    ends: Int[Array, "strips strip"]
    is_edge: Bool[Array, "strips strip"]
    is_complete: Bool[Array, ""]


def _as_bits(is_edge: Bool[Array, "m m"]) -> UInt[Array, "words m"]:
    """Bit b of word w says whether a column has an edge in row b × words + w."""
    size = len(is_edge)
    slabs = jnp.pad(is_edge, ((0, -size % _BITS), (0, 0))).reshape(_BITS, -1, size)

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


def _strips(is_edge: Bool[Array, "m m"], neighbours: int) -> Strips:
    """With room for the edges of a graph in which each point chose so many neighbours."""
    size = len(is_edge)
    room = STRIP * (size * (2 * min(neighbours, size) + STRIP // 2) // STRIP)
    words = _as_bits(is_edge).T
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
    return Strips(owners, ends, is_edge=bits > 0, is_complete=counts.sum() <= room)


@functools.partial(jax.jit, static_argnames="most_neighbours")
@full_precision
def build(
    points: Points,
    valid: Bool[Array, " m"],
    neighbours: Array | int,
    decay: float,
    one_sided: float | None = None,
    *,
    most_neighbours: int,
) -> TracedStripGraph:
    """The same graph as `dense.build` gives."""
    distances, radii = dense.distances_and_radii(points, valid, neighbours)
    owners, ends, is_edge, is_complete = _strips(
        distances <= jnp.maximum(radii, radii[:, None]), most_neighbours
    )
    starts = owners[:, None]
    lengths = jnp.where(is_edge, _at(distances, starts * len(valid) + ends), jnp.inf)
    outgoing, incoming = (directed(lengths, _at(radii, own), decay) for own in (starts, ends))

    def strong_both_ways() -> Array:
        sums, counts = (
            jax.ops.segment_sum(own.sum(1), owners, len(valid)) for own in (outgoing, outgoing > 0)
        )
        usual = sums / counts.clip(1)
        return jnp.add(above(outgoing, _at(usual, starts)), above(incoming, _at(usual, ends)))

    weights, ones = symmetric(outgoing, incoming, one_sided, strong_both_ways), jnp.ones_like(radii)
    edges = StripGraph(ends.T, weights.T, owners, ones, valid)
    # The distances stand in for weights that won't be read, which saves filling an array.
    whole = _lazy_cond(dense.weights_of, is_complete, distances, distances, radii, decay, one_sided)
    graph = TracedStripGraph(edges, is_complete, whole, factors=ones, degree=ones, valid=valid)
    return graph._replace(degree=jnp.asarray(graph.spread(ones[None]))[0])
