"""This module bends step 7's logits towards class shares, whether given or estimated."""

from collections.abc import Callable

from jaxtyping import Float

from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.prices import sinkhorn_prices
from ptn_jax.numerics.arrays import Array, namespace
from ptn_jax.numerics.points import TINY, Points, Scores, mean

# (the field, the last round's probabilities, the last round's bias) → the bias to add to the field
Adjustment = Callable[[Scores, Scores, Scores], Scores]

_SINKHORN_STEPS = 3


def imposed(examples: Examples) -> Adjustment:
    """Return the adjustment that makes the points to label follow the prior."""

    def adjust(field: Scores, previous: Scores, bias: Scores) -> Scores:
        return bias + sinkhorn_prices(
            field + bias, examples.prior, examples.is_free, _SINKHORN_STEPS
        )

    return adjust


def skew(examples: Examples, typicality: Scores, slope: float) -> Float[Array, ""]:
    """Return how unequal the class shares appear, from 0 to 1, or 0 if a prior gives them.

    Poisson learning gives every class a part of the points. Examples that are outliers of the
    part that they were given betray a class that is rare or absent.
    """
    if examples.prior is not None:
        return namespace(typicality).zeros((), typicality.dtype)
    misfit = (
        -((typicality[:, examples.rows] * examples.targets).sum(1) / examples.counts.clip(1)).sum()
        / examples.ways
    )
    return (slope * examples.shots**0.5 * misfit).clip(0, 1)


def estimated(examples: Examples, features: Points, skew: Array, recipe: Recipe) -> Adjustment:
    """Return the adjustment that lets large classes grow, as far as the skew says."""
    xp = namespace(features)
    variance = 1 - (mean(features, examples.is_point) ** 2).sum()
    likeness = features @ examples.prototypes(features).T
    affinity = likeness * (examples.shots**0.5 / variance.clip(1e-4))

    def adjust(field: Scores, previous: Scores, bias: Scores) -> Scores:
        members = previous * examples.is_free
        shares = members.sum(1, keepdims=True) / (members.sum() + TINY)
        # A whole group leans to the examples that it is most like.
        pull = (previous.T @ mean(affinity, members)).T
        return recipe.skew_weight * skew * (xp.log(shares + 1e-3) + recipe.affinity_weight * pull)

    return adjust
