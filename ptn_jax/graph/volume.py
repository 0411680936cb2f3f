"""This module projects scores onto labellings with given class counts (Algorithm 1, 13–18)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ptn_jax.config import Inference
from ptn_jax.numerics.points import Scores, one_hot

Counts = Float[Array, " classes"]
Labels = Int[Array, " m"]  # −1 for padding
Mask = Bool[Array, " m"]

_FEW_CLASSES = 8  # up to here, masking beats scattering


def apportion(shares: ArrayLike, total: Array, preference: Counts) -> Counts:
    """Return whole counts that sum to `total`, by largest remainder. `preference` settles ties."""
    exact = shares * total
    counts = jnp.floor(exact + 1e-3)
    remainder = jnp.round((exact - counts) * 1e3)
    rank = jnp.argsort(jnp.lexsort((-preference, -remainder)))
    return counts + (rank < total - counts.sum())


def best_class(scores: Scores, valid: Mask) -> Labels:
    """Return the arg-max of each point's scores, and −1 for padding."""
    # Two plain reductions vectorise, and `argmax` doesn't.
    classes = jnp.arange(len(scores))[:, None]
    return jnp.where(valid, jnp.where(scores >= scores.max(0), classes, len(scores)).min(0), -1)


def _excess(labels: Labels, counts: Counts) -> Counts:
    """Return how many more points each class has than it should."""
    return one_hot(labels, len(counts)).sum(1) - counts


class PricingState(NamedTuple):
    """This is what one round of `_rough_prices` hands to the next."""

    round: Int[Array, ""]
    prices: Counts
    steps: Counts
    excess: Counts


def _rough_prices(scores: Scores, counts: Counts, valid: Mask) -> Counts:
    """Return prices that nearly give the counts, so that few points are left to move exactly.

    Each price moves against its class's excess, by a step that halves when it overshoots.
    """
    most_rounds = 4 * len(valid).bit_length()

    def adjust(state: PricingState) -> PricingState:
        prices = state.prices - state.steps * jnp.sign(state.excess)
        excess = _excess(best_class(scores + prices[:, None], valid), counts)
        steps = state.steps * jnp.where(excess * state.excess > 0, 1.2, 0.5)
        return PricingState(round=state.round + 1, prices=prices, steps=steps, excess=excess)

    def should_continue(state: PricingState) -> Bool[Array, ""]:
        return (state.round < most_rounds) & (jnp.abs(state.excess).sum() > len(counts))

    spread = (scores.max(0) - scores.min(0)).mean(where=valid)
    first = PricingState(
        round=jnp.array(0),
        prices=jnp.zeros_like(counts),
        steps=jnp.full_like(counts, spread / 8),
        excess=_excess(best_class(scores, valid), counts),
    )
    return jax.lax.while_loop(should_continue, adjust, first).prices


class Route(NamedTuple):
    """A route is a chain of classes, from one that is too large to one that is too small."""

    onward: Int[Array, " classes"]  # each class's next on the route, or −1
    room: Float[Array, ""]  # how many points its two ends can give and take
    price_rise: Counts  # the change of prices after which the route costs nothing


class BellmanFordState(NamedTuple):
    """This holds the cheapest known way to each class."""

    distance: Counts
    parent: Int[Array, " classes"]
    improved: Bool[Array, " classes"]


class BacktrackState(NamedTuple):
    """This holds the part of a route that has been traced back from its end."""

    here: Int[Array, ""]
    onward: Int[Array, " classes"]


def _cheapest_route(cost: Float[Array, "classes classes"], excess: Counts) -> Route:
    """Return the cheapest route from a class that is too large, by Bellman–Ford."""
    classes = jnp.arange(len(excess))
    nowhere = jnp.full_like(classes, -1)

    def relax(state: BellmanFordState) -> BellmanFordState:
        via = state.distance[:, None] + cost
        improved = via.min(0) < state.distance
        return BellmanFordState(
            distance=jnp.minimum(via.min(0), state.distance),
            parent=jnp.where(improved, via.argmin(0), state.parent),
            improved=improved,
        )

    first = BellmanFordState(jnp.where(excess > 0, 0, jnp.inf), nowhere, improved=excess > 0)
    distance, parent, _ = jax.lax.while_loop(lambda state: state.improved.any(), relax, first)
    end = jnp.where(excess < 0, distance, jnp.inf).argmin()

    def step_back(state: BacktrackState) -> BacktrackState:
        before = parent[state.here]
        return BacktrackState(before, jnp.where(classes == before, state.here, state.onward))

    start, onward = jax.lax.while_loop(
        lambda state: parent[state.here] >= 0, step_back, BacktrackState(end, nowhere)
    )
    return Route(
        onward=onward,
        room=jnp.minimum(excess[start], -excess[end]),
        price_rise=jnp.minimum(distance, distance[end]),
    )


class ProjectionState(NamedTuple):
    """This is what one pass of `project` hands to the next."""

    passes: Int[Array, ""]
    labels: Labels
    prices: Counts


def _at_labels(scores: Scores, labels: Labels) -> Float[Array, " m"]:
    """Return each point's score for the class that `labels` gives it."""
    return jnp.take_along_axis(scores, labels[None], 0, mode="clip")[0]


def _pass_points_on(scores: Scores, counts: Counts, state: ProjectionState) -> ProjectionState:
    """Move points along the cheapest route. Each point's class stays a best one at the prices."""
    classes, labels = jnp.arange(len(counts)), state.labels
    member = labels == classes[:, None]
    priced = scores + state.prices[:, None]
    regret = jnp.maximum(_at_labels(priced, labels) - priced, 0)
    if len(classes) <= _FEW_CLASSES:
        cost = jnp.where(member[:, None], regret, jnp.inf).min(-1)
    else:
        cost = jax.ops.segment_min(regret.T, labels, len(classes))
    route = _cheapest_route(cost, _excess(labels, counts))
    onward = jnp.where(labels >= 0, route.onward[labels], -1)
    is_cheapest = (onward >= 0) & (_at_labels(regret, onward) <= cost[labels, onward])
    tied = member & is_cheapest
    ties = jnp.where(route.onward >= 0, tied.sum(1), jnp.inf)
    moved = jnp.minimum(route.room, ties.min())
    # Counting off tied points is slow, and only duplicates call for it.
    leaves = jax.lax.cond(
        ((ties > moved) & (route.onward >= 0)).any(),
        lambda: is_cheapest & (_at_labels(jnp.cumsum(tied, 1), labels) <= moved),
        lambda: is_cheapest,
    )
    labels = jnp.where(leaves, onward, labels)
    return ProjectionState(state.passes + 1, labels, state.prices + route.price_rise)


def project(scores: Scores, counts: Counts, valid: Mask) -> tuple[Labels, Scores]:
    """Return the labelling with these counts whose total score is highest, and the priced scores.

    Each class gets a price such that the arg-max of score plus price has the wanted counts.
    """

    def should_continue(state: ProjectionState) -> Bool[Array, ""]:
        # Each pass places a point or more. The bound ends the loop if a score is not finite.
        return (state.passes < len(valid)) & (_excess(state.labels, counts) > 0).any()

    prices = _rough_prices(scores, counts, valid)
    first = ProjectionState(jnp.array(0), best_class(scores + prices[:, None], valid), prices)
    last = jax.lax.while_loop(
        should_continue, lambda state: _pass_points_on(scores, counts, state), first
    )
    return last.labels, scores + last.prices[:, None]


def rescale(
    scores: Scores, counts: Counts, valid: Mask, settings: Inference
) -> tuple[Labels, Scores]:
    """Return labels and scaled scores by the printed rule, r ← max(min(r + φ (o − ô), υα), υσ)."""

    def adjust(_: int, factors: Counts) -> Counts:
        excess = _excess(best_class(scores * factors[:, None], valid), counts) / counts.sum()
        factors = factors - settings.volume_step_size * excess
        return jnp.maximum(jnp.minimum(factors, settings.volume_ceiling), settings.volume_floor)

    factors = jax.lax.fori_loop(0, settings.volume_steps, adjust, jnp.ones_like(counts))
    return best_class(scores * factors[:, None], valid), scores * factors[:, None]
