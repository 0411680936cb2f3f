"""Labels that settle on class centres: the best guess where each class is one compact cluster."""

from typing import NamedTuple

from jaxtyping import Float

from ptn_jax.graph.arrays import Array, namespace, repeat, softmax, with_columns
from ptn_jax.graph.knn import neighbour_mean
from ptn_jax.graph.points import Points, Scores, normalise
from ptn_jax.methods.adaptive import membership, shares
from ptn_jax.methods.adaptive.classifiers import at_examples, potential, root_mean_square
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.recipe import Recipe

_SOURCE_SHARPNESS = 10.0
_EXAMPLE_WEIGHT = 3.0


class Settled(NamedTuple):
    logits: Scores
    none_of_these: Float[Array, " m"]
    skew: Float[Array, ""]


class SettlingState(NamedTuple):
    field: Scores
    bias: Scores


def _start(geometry: Geometry, examples: Examples, recipe: Recipe) -> Scores:
    """Poisson scores of unit size. Part of a source lies on the points most like its examples."""
    xp, points = namespace(geometry.points), geometry.points
    likeness = (points @ normalise(examples.prototypes(points)).T).T
    nearby = softmax(xp.where(examples.is_free, _SOURCE_SHARPNESS * likeness, -1e3), axis=1)
    own = at_examples(examples.targets / examples.counts[:, None], examples)
    source = own + recipe.source_spread * (nearby - own)
    scores = potential(geometry.graph, source - source.mean(0), recipe.poisson_steps)
    return (scores / root_mean_square(scores, examples)).clip(-100, 100)


def _likeness_to_centres(examples: Examples, points: Points, votes: Scores) -> Scores:
    """Cosines, each without the point's own vote, or a rare class would keep all that it drew."""
    votes = with_columns(votes, examples.rows, _EXAMPLE_WEIGHT * examples.targets)
    sums = votes @ points
    products = (points @ sums.T).T
    squared_norms = (sums**2).sum(1, keepdims=True) + votes * (votes - 2 * products)
    return (products - votes) / namespace(points).sqrt(squared_norms.clip(1e-6))


def settle(geometry: Geometry, examples: Examples, recipe: Recipe) -> Settled:
    start = _start(geometry, examples, recipe)
    typicality = membership.typicality(examples, geometry.features, softmax(3 * start))
    none_of_these = membership.none_of_these(examples, geometry.graph, start, typicality)
    voice = 1 - recipe.rejection * none_of_these * ~examples.is_query
    bias = namespace(start).zeros_like(start)
    skew = shares.skew(examples, typicality, recipe.skew_slope)
    if examples.prior is None:
        share_bias = shares.estimated(examples, geometry.features, skew)
    else:
        share_bias = shares.imposed(examples)
        bias = share_bias(start, start, bias)

    def refine(state: SettlingState) -> SettlingState:
        current = examples.clamp(softmax(state.field + state.bias))
        votes = current * voice
        likeness = _likeness_to_centres(examples, geometry.points, votes)
        field = (
            recipe.potential_weight * start
            + recipe.centre_weight * likeness
            + recipe.neighbour_weight * neighbour_mean(geometry.graph, votes)
        )
        return SettlingState(field, share_bias(field, current, state.bias))

    last = repeat(recipe.settling_rounds, refine, SettlingState(start, bias))
    return Settled(last.field + last.bias, none_of_these, skew)
