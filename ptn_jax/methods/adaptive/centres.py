"""Labels refined around class centres: the best guess where each class is one compact cluster."""

from typing import NamedTuple

from jaxtyping import Float

from ptn_jax.graph.knn import neighbour_mean, per_degree
from ptn_jax.methods.adaptive import membership, shares
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.arrays import Array, namespace, repeat, softmax, with_columns
from ptn_jax.numerics.points import Points, Scores, mean, normalise


class Refined(NamedTuple):
    poisson: Scores
    logits: Scores
    none_of_these: Float[Array, " m"]
    skew: Float[Array, ""]


class RoundState(NamedTuple):
    field: Scores
    bias: Scores


def first_guess(geometry: Geometry, examples: Examples, recipe: Recipe) -> tuple[Scores, Scores]:
    """Poisson scores of unit size, and how typical each point is of the classes that they give.

    G ← D⁻¹(WG + A), from G = 0. Part of a source lies on the points most like its examples.
    """
    xp, points = namespace(geometry.points), geometry.points
    likeness = (points @ normalise(examples.prototypes(points)).T).T
    nearby = softmax(xp.where(examples.is_free, recipe.source_sharpness * likeness, -1e3), axis=1)
    own = examples.placed(examples.targets / examples.counts[:, None].clip(1))
    source = own + recipe.source_spread * (nearby - own)
    source = examples.centred(source)

    def step(scores: Scores) -> Scores:
        return per_degree(geometry.graph, geometry.graph.spread(scores) + source)

    scores = repeat(recipe.poisson_steps - 1, step, per_degree(geometry.graph, source))
    scores = (scores / examples.size_of(scores)).clip(-100, 100) + examples.exclusion
    return scores, membership.typicality(examples, geometry.features, scores)


def _likeness_to_centres(points: Points, votes: Scores) -> Scores:
    """Cosines, each without the point's own vote, or a rare class would keep all that it drew."""
    sums = votes @ points
    products = (points @ sums.T).T
    squared_norms = (sums**2).sum(1, keepdims=True) + votes * (votes - 2 * products)
    return (products - votes) / namespace(points).sqrt(squared_norms.clip(1e-6))


def refine(geometry: Geometry, examples: Examples, recipe: Recipe) -> Refined:
    start, typicality = first_guess(geometry, examples, recipe)
    none_of_these = membership.none_of_these(examples, geometry.graph, start, typicality)
    vote_weights = 1 - recipe.rejection * none_of_these * ~examples.is_query
    bias = namespace(start).zeros_like(start)
    skew = shares.skew(examples, typicality, recipe.skew_slope)
    if examples.prior is None:
        share_bias = shares.estimated(examples, geometry.features, skew, recipe)
    else:
        share_bias = shares.imposed(examples)
        bias = share_bias(start, start, bias)

    def one_round(state: RoundState) -> RoundState:
        current = examples.clamp(softmax(state.field + state.bias))
        votes = current * vote_weights
        weighted = with_columns(votes, examples.rows, recipe.example_votes * examples.targets)
        likeness = _likeness_to_centres(geometry.points, weighted)
        field = (
            recipe.potential_weight * start
            + recipe.centre_weight * likeness
            + recipe.neighbour_weight * neighbour_mean(geometry.graph, votes)
        )
        return RoundState(field, share_bias(field, current, state.bias))

    last = repeat(recipe.centre_rounds, one_round, RoundState(start, bias))
    return Refined(start, last.field + last.bias, none_of_these, skew)


def weight_in_logits(
    refined: Refined, agreement: Array, examples: Examples, recipe: Recipe
) -> Array:
    """Of the logits. The centres are a guess, which each further example confirms or refutes."""
    usual = recipe.centres_share if examples.prior is None else recipe.centres_share_with_prior
    outside = mean(refined.none_of_these, examples.is_free & ~examples.is_query)
    # Beside queries, those points are of other classes, which only the centres allow for. Without,
    # they are as likely a sign that a class is many clusters.
    inside = (1 - outside) ** 2
    found = namespace(inside).where(
        examples.is_query.any(), 1 - (1 - usual) * inside, usual * inside
    )
    found = found + (1 - found) * refined.skew**2  # nor do the others allow for absent classes
    return found * agreement ** (examples.shots - 1)
