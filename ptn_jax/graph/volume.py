"""Projecting scores onto labellings with given class counts (Algorithm 1, lines 13–18)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ptn_jax.config import Inference
from ptn_jax.graph.points import Scores, one_hot

Counts = Float[Array, " classes"]
Labels = Int[Array, " m"]  # −1 for padding
Mask = Bool[Array, " m"]

_FEW_CLASSES = 8  # up to here, masking beats scattering


def apportion(shares: Counts, total: Array, preference: Counts) -> Counts:
    """Whole counts that sum to `total`, by largest remainder. `preference` settles ties."""
    exact = shares * total
    counts = jnp.floor(exact + 1e-3)
    remainder = jnp.round((exact - counts) * 1e3)
    rank = jnp.argsort(jnp.lexsort((-preference, -remainder)))
    return counts + (rank < total - counts.sum())


def best_class(scores: Scores, valid: Mask) -> Labels:
    # Two plain reductions vectorise, and `argmax` doesn't.
    classes = jnp.arange(len(scores))[:, None]
    return jnp.where(valid, jnp.where(scores >= scores.max(0), classes, len(scores)).min(0), -1)


def _excess(labels: Labels, counts: Counts) -> Counts:
    return one_hot(labels, len(counts)).sum(1) - counts


def _rough_prices(scores: Scores, counts: Counts, valid: Mask) -> Counts:
    """Move each price against its class's excess, by a step that halves when it overshoots."""

    def adjust(state: tuple) -> tuple:
        rounds, prices, steps, excess = state
        prices = prices - steps * jnp.sign(excess)
        new = _excess(best_class(scores + prices[:, None], valid), counts)
        return rounds + 1, prices, steps * jnp.where(new * excess > 0, 1.2, 0.5), new

    def far(state: tuple) -> Array:
        return (state[0] < most_rounds) & (jnp.abs(state[3]).sum() > len(counts))

    most_rounds = 4 * len(valid).bit_length()
    spread = (scores.max(0) - scores.min(0)).mean(where=valid)
    excess = _excess(best_class(scores, valid), counts)
    start = 0, jnp.zeros_like(counts), jnp.full_like(counts, spread / 8), excess
    return jax.lax.while_loop(far, adjust, start)[1]


def _cheapest_route(cost: Array, excess: Counts) -> tuple[Array, Array, Array]:
    """Bellman–Ford from the full classes to the nearest short one.

    Returns each class's next on the route (or −1), how many points the route's two ends can
    give and take, and the price changes that make the route free.
    """
    classes = jnp.arange(len(excess))

    def relax(state: tuple) -> tuple:
        distance, parent, _ = state
        via = distance[:, None] + cost
        better = via.min(0) < distance
        return jnp.minimum(via.min(0), distance), jnp.where(better, via.argmin(0), parent), better

    start = jnp.where(excess > 0, 0, jnp.inf), jnp.full_like(classes, -1), excess > 0
    distance, parent, _ = jax.lax.while_loop(lambda state: state[2].any(), relax, start)
    end = jnp.where(excess < 0, distance, jnp.inf).argmin()

    def step_back(state: tuple) -> tuple:
        here, onward = state
        return parent[here], jnp.where(classes == parent[here], here, onward)

    first, onward = jax.lax.while_loop(
        lambda state: parent[state[0]] >= 0, step_back, (end, jnp.full_like(classes, -1))
    )
    return onward, jnp.minimum(excess[first], -excess[end]), jnp.minimum(distance, distance[end])


def _pass_points_on(scores: Scores, counts: Counts, labels: Labels, prices: Counts) -> tuple:
    """Move points along the cheapest chain of classes. Every point keeps a best priced class."""
    classes = len(counts)
    member = one_hot(labels, classes) > 0
    priced = scores + prices[:, None]
    regret = jnp.maximum(jnp.where(member, priced, 0).sum(0) - priced, 0)
    if classes <= _FEW_CLASSES:
        cost = jnp.where(member[:, None], regret, jnp.inf).min(-1)
    else:
        cost = jax.ops.segment_min(regret.T, labels, classes)
    onward, room, rise = _cheapest_route(cost, member.sum(1) - counts)
    on_route = onward >= 0
    cheapest = regret[onward] <= cost[jnp.arange(classes), onward][:, None]
    tied = member & on_route[:, None] & cheapest
    moved = jnp.minimum(room, jnp.where(on_route, tied.sum(1), jnp.inf).min())
    leaving = tied & (jnp.cumsum(tied, 1) <= moved)
    return labels + jnp.where(leaving, (onward - jnp.arange(classes))[:, None], 0).sum(
        0
    ), prices + rise


def project(scores: Scores, counts: Counts, valid: Mask) -> tuple[Labels, Scores]:
    """The labelling with these counts whose total score is highest, and the priced scores.

    Each class gets a price such that the arg-max of score plus price has the wanted counts.
    """

    def unmet(state: tuple) -> Array:
        # Each pass places a point or more. The bound ends the loop if a score is not finite.
        return (state[0] < len(valid)) & (_excess(state[1], counts) > 0).any()

    def improve(state: tuple) -> tuple:
        return state[0] + 1, *_pass_points_on(scores, counts, *state[1:])

    prices = _rough_prices(scores, counts, valid)
    start = 0, best_class(scores + prices[:, None], valid), prices
    _, labels, prices = jax.lax.while_loop(unmet, improve, start)
    return labels, scores + prices[:, None]


def rescale(
    scores: Scores, counts: Counts, valid: Mask, settings: Inference
) -> tuple[Labels, Scores]:
    """The paper's rule as printed: r ← max(min(r + φ (o − ô), υα), υσ)."""

    def adjust(_: int, factors: Counts) -> Counts:
        excess = _excess(best_class(scores * factors[:, None], valid), counts) / counts.sum()
        factors = factors - settings.volume_step_size * excess
        return jnp.maximum(jnp.minimum(factors, settings.volume_ceiling), settings.volume_floor)

    factors = jax.lax.fori_loop(0, settings.volume_steps, adjust, jnp.ones_like(counts))
    return best_class(scores * factors[:, None], valid), scores * factors[:, None]
