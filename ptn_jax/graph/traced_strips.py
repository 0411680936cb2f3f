"""This form of the k-NN graph holds strips of edges that are found under `jit`.

They are picked from the m × m distances. A CPU multiplies by them three times as fast as by an
array, and only the edges need a weight.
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
from ptn_jax.graph.weights import at_least_mean, directed, symmetric
from ptn_jax.numerics.points import Points, Scores, full_precision

_BITS = 32


class FallbackState(NamedTuple):
    """This is the state of `_lazy_cond`'s loop, which runs once or not at all."""

    is_valid: Bool[Array, ""]
    value: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _lazy_cond(
    fallback: Callable[..., Array], is_valid: Bool[Array, ""], value: Array, *operands: Any
) -> Array:
    """Return `value` if it is valid, and otherwise `fallback(*operands)`.

    It is a loop, because under `vmap` a `cond` would run the costly fallback every time.
    """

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


def _dense_product(scores: Array, dense_weights: Array, factors: Array) -> Array:
    """Return the product with the m × m weights, for a graph whose edges didn't fit the strips."""
    # Where the strips suffice this holds distances, whose infinities would spoil a gradient.
    return ((scores * factors) @ jnp.where(jnp.isinf(dense_weights), 0, dense_weights)) * factors


class TracedStripGraph(NamedTuple):
    """This graph holds its edges in strips, and falls back on an array if they don't fit."""

    edges: StripGraph  # only its product is used, and not its degree
    # Ties among duplicates can make more edges than there is room for.
    is_complete: Bool[Array, ""]
    dense_weights: Float[Array, "m m"]  # read only if the edges are not complete
    factors: Float[Array, " m"]  # the scaling that `dense_weights` still lacks
    degree: Float[Array, " m"]
    valid: Bool[Array, " m"]

    def spread(self, scores: Scores) -> Scores:
        """Return the product of the scores with W."""
        product, scores = jnp.asarray(self.edges.spread(scores)), jnp.asarray(scores)
        return _lazy_cond(
            _dense_product, self.is_complete, product, scores, self.dense_weights, self.factors
        )

    def scaled(self, factors: Float[Array, " m"]) -> "TracedStripGraph":
        """Return the graph in which each edge is multiplied by the factors of both its ends."""
        return self._replace(
            edges=self.edges.scaled(factors),
            factors=self.factors * factors,
            degree=factors * self.spread(factors[None])[0],
        )


class Strips(NamedTuple):
    """These are a graph's edges before they have weights, laid out as in `StripGraph`."""

    owners: Int[Array, " strips"]
    ends: Int[Array, "strips strip"]
    is_edge: Bool[Array, "strips strip"]
    is_complete: Bool[Array, ""]


def _as_bits(is_edge: Bool[Array, "m m"]) -> UInt[Array, "words m"]:
    """Pack each column into words: bit b of word w holds the row b × words + w."""
    size = len(is_edge)
    slabs = jnp.pad(is_edge, ((0, -size % _BITS), (0, 0))).reshape(_BITS, -1, size)

    def append(words: Array, slab: Array) -> tuple[Array, None]:
        return words << 1 | slab, None

    return jax.lax.scan(append, jnp.zeros(slabs.shape[1:], jnp.uint32), slabs, reverse=True)[0]


def _place_of_set_bit(word: UInt[Array, "..."], rank: Int[Array, "..."]) -> Int[Array, "..."]:
    """Return the place of the word's set bit that has `rank` other set bits below it."""
    place = jnp.zeros_like(word)
    for step in (16, 8, 4, 2, 1):
        below = population_count(word << (_BITS - place - step)).astype(rank.dtype)
        place = jnp.where(below <= rank, place + step, place)
    return place.astype(rank.dtype)


def _gather(array: Array, places: Int[Array, "..."]) -> Array:
    """Return the values at these places of the flattened array, with no check of the bounds."""
    return array.ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _strips(is_edge: Bool[Array, "m m"], neighbours: int) -> Strips:
    """Return the edges as strips, with room for each point to have chosen `neighbours` others."""
    size = len(is_edge)
    room = STRIP * (size * (2 * min(neighbours, size) + STRIP // 2) // STRIP)
    words = _as_bits(is_edge).T
    counts = population_count(words).astype(jnp.int32)
    width = words.shape[1]
    # Each point gets one more word, with no bits, whose count pads its last strip.
    words = jnp.pad(words, ((0, 0), (0, 1))).ravel()
    counts = jnp.c_[counts, -counts.sum(1) % STRIP].ravel()
    starts = counts.cumsum() - counts
    word = (jnp.zeros(room, jnp.int32).at[starts].add(1, mode="drop").cumsum() - 1).reshape(
        -1, STRIP
    )
    owners, bits = word[:, 0] // (width + 1), _gather(words, word)
    bit = _place_of_set_bit(bits, rank=jnp.arange(room).reshape(-1, STRIP) - _gather(starts, word))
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
    """Return the graph that `dense.build` gives. The static `most_neighbours` sizes the strips."""
    distances, radii = dense.distances_and_radii(points, valid, neighbours)
    owners, ends, is_edge, is_complete = _strips(
        distances <= jnp.maximum(radii, radii[:, None]), most_neighbours
    )
    starts = owners[:, None]
    lengths = jnp.where(is_edge, _gather(distances, starts * len(valid) + ends), jnp.inf)
    outgoing, incoming = (
        directed(lengths, _gather(radii, chooser), decay) for chooser in (starts, ends)
    )

    def strong_both_ways() -> Array:
        sums, counts = (
            jax.ops.segment_sum(values.sum(1), owners, len(valid))
            for values in (outgoing, outgoing > 0)
        )
        mean_weights = sums / counts.clip(1)
        return jnp.add(
            at_least_mean(outgoing, _gather(mean_weights, starts)),
            at_least_mean(incoming, _gather(mean_weights, ends)),
        )

    weights, ones = symmetric(outgoing, incoming, one_sided, strong_both_ways), jnp.ones_like(radii)
    edges = StripGraph(ends.T, weights.T, owners, ones, valid)
    # If the strips are complete nothing reads this, so the distances save filling a new array.
    dense_weights = _lazy_cond(
        dense.weights_of, is_complete, distances, distances, radii, decay, one_sided
    )
    graph = TracedStripGraph(
        edges, is_complete, dense_weights, factors=ones, degree=ones, valid=valid
    )
    return graph._replace(degree=jnp.asarray(graph.spread(ones[None]))[0])
