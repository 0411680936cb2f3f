"""Steps 3 to 8 turn a task's geometries and examples into probabilities."""

from typing import NamedTuple

from jaxtyping import Float

from ptn_jax.methods.adaptive import centres, confidence, evidence, large
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.adaptive.ridge import ClassifierScores, kernel_ridge
from ptn_jax.methods.prices import sinkhorn_prices
from ptn_jax.numerics.arrays import Array, by_points, namespace, softmax
from ptn_jax.numerics.points import Scores, normalise

_SINKHORN_STEPS = 10
_PROTOTYPE_SHARPNESS = 5.0


class Analysis(NamedTuple):
    """An analysis holds a task's probabilities, and the results on the way to them."""

    probabilities: Scores
    none_of_these: Float[Array, " m"]
    held_out: Float[Array, "classes n"]  # the examples' probabilities, had each not been labelled
    geometry_weights: Float[Array, " geometries"]
    indicators: confidence.Indicators
    ridges: list[ClassifierScores]


def infer(geometries: list[Geometry], examples: Examples, recipe: Recipe) -> Analysis:
    """Return the result of steps 3 to 8 of docs/methods.md, which piles and episodes share."""
    # 3. Kernel ridge, in each geometry.
    ridges = [kernel_ridge(geometry.smoothed, examples, recipe) for geometry in geometries]
    scores = [ridge.scores for ridge in ridges]
    # 4. Evidence. An episode has one geometry, so `jit` never meets the choice of the best.
    mixture = evidence.weigh(ridges, geometries[0].graph, examples, recipe)
    best = geometries[int(mixture.weights.argmax()) if len(geometries) > 1 else 0]
    # 5 to 7. Poisson learning, none of these, and the class centres.
    refined = (large.refine if best.outline else centres.refine)(best, examples, recipe)
    logits = _with_centres(mixture.logits(scores), mixture.bias, refined, examples, recipe)
    # 8. Confidence.
    indicators = confidence.indicators(logits, ridges, refined, best, examples)
    return Analysis(
        probabilities=_probabilities(logits, indicators, best, examples, recipe),
        none_of_these=refined.none_of_these,
        held_out=softmax(mixture.logits(ridge.held_out for ridge in ridges)),
        geometry_weights=mixture.weights,
        indicators=indicators,
        ridges=ridges,
    )


def _with_centres(
    logits: Scores, bias: Array, refined: centres.Refined, examples: Examples, recipe: Recipe
) -> Scores:
    """Return the ridges' logits mixed with the centres', and bent to the prior if there is one."""
    centre_logits, (rows, weights) = examples.centred(refined.logits), examples.sample
    agreement = confidence.agreement(centre_logits[:, rows], logits[:, rows], weights)
    share = centres.weight_in_logits(refined, agreement, examples, recipe)
    scale = examples.size_of(logits - bias) / examples.size_of(centre_logits)
    logits = (1 - share) * logits + share * scale * centre_logits + examples.exclusion
    if examples.prior is None:
        return logits
    return logits + sinkhorn_prices(logits, examples.prior, examples.is_free, _SINKHORN_STEPS)


def _probabilities(
    logits: Scores,
    indicators: confidence.Indicators,
    geometry: Geometry,
    examples: Examples,
    recipe: Recipe,
) -> Scores:
    """Return the logits' softmax at the temperature that matches the estimated accuracy.

    With fewer points to label than classes the graph shows nothing, so the nearest prototype
    decides.
    """
    rows, weights = examples.sample
    accuracy = confidence.expected_accuracy(
        indicators, (examples.counts > 1).sum() / examples.ways, recipe
    )
    temperature = confidence.temperature(logits[:, rows], weights, accuracy)
    probabilities = by_points(lambda block: softmax(block / temperature), logits)
    if examples.is_small:
        likeness = (geometry.plain @ normalise(examples.prototypes(geometry.plain)).T).T
        too_few = examples.is_free.sum() < examples.classes
        nearest = softmax(_PROTOTYPE_SHARPNESS * likeness)
        probabilities = namespace(logits).where(too_few, nearest, probabilities)
    return examples.clamp(probabilities)
