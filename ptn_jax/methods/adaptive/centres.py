"""Steps 5 and 7 refine Poisson learning around class centres, which suits compact classes."""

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
    """This holds the results of steps 5 to 7."""

    poisson: Scores  # G
    logits: Scores  # after the rounds around the class centres
    none_of_these: Float[Array, " m"]
    skew: Float[Array, ""]  # from 0 to 1: how unequal the class shares appear to be


class RoundState(NamedTuple):
    """This holds one round's logits in two parts: the field, and the bias for class shares."""

    field: Scores
    bias: Scores


def first_guess(geometry: Geometry, examples: Examples, recipe: Recipe) -> tuple[Scores, Scores]:
    """Return Poisson scores of unit size, and how typical each point is of each class.

    It iterates G ← D⁻¹(WG + A) from G = 0. Part of each class's source is moved from its examples
    to the points that are most like them.
    """
    xp, points = namespace(geometry.points), geometry.points
    likeness = (points @ normalise(examples.prototypes(points)).T).T
    nearby = softmax(xp.where(examples.is_free, recipe.source_sharpness * likeness, -1e3), axis=1)
    on_examples = examples.placed(examples.targets / examples.counts[:, None].clip(1))
    source = on_examples + recipe.source_spread * (nearby - on_examples)
    source = examples.centred(source)

    def step(scores: Scores) -> Scores:
        return per_degree(geometry.graph, geometry.graph.spread(scores) + source)

    scores = repeat(recipe.poisson_steps - 1, step, per_degree(geometry.graph, source))
    scores = (scores / examples.size_of(scores)).clip(-100, 100) + examples.exclusion
    return scores, membership.typicality(examples, geometry.features, scores)


def _likeness_to_centres(points: Points, votes: Scores) -> Scores:
    """Return each point's cosine to each class's centre, leaving out the point's own vote.

    With that vote, a rare class would keep every point that it had once attracted.
    """
    sums = votes @ points
    products = (points @ sums.T).T
    squared_norms = (sums**2).sum(1, keepdims=True) + votes * (votes - 2 * products)
    return (products - votes) / namespace(points).sqrt(squared_norms.clip(1e-6))


def refine(geometry: Geometry, examples: Examples, recipe: Recipe) -> Refined:
    """Run Poisson learning, "none of these" and the rounds around the centres (steps 5 to 7)."""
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
    """Return the weight, from 0 to 1, of the class centres in the final logits.

    That classes are compact is a guess. So each further example a class multiplies the weight by
    `agreement`, the share of the points on which the centres agree with the ridges.
    """
    usual = recipe.centres_share if examples.prior is None else recipe.centres_share_with_prior
    outside = mean(refined.none_of_these, examples.is_free & ~examples.is_query)
    # If there are queries, points that fit no class are distractors, which only the centres handle.
    # If not, they may as well show that a class is many clusters, which the centres handle badly.
    inside = (1 - outside) ** 2
    weight = namespace(inside).where(
        examples.is_query.any(), 1 - (1 - usual) * inside, usual * inside
    )
    weight = weight + (1 - weight) * refined.skew**2  # the ridges don't handle absent classes
    return weight * agreement ** (examples.shots - 1)
