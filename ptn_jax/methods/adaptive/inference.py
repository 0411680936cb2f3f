"""From a task's geometries and examples to its probabilities."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ptn_jax.graph.arrays import Array, namespace, softmax
from ptn_jax.graph.points import Scores, mean, normalise
from ptn_jax.methods.adaptive import calibration, classifiers, evidence, settling
from ptn_jax.methods.adaptive.calibration import Signs
from ptn_jax.methods.adaptive.classifiers import Opinion, root_mean_square
from ptn_jax.methods.adaptive.evidence import Mixture
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.adaptive.settling import Settled
from ptn_jax.methods.task import sinkhorn_prices

_SAMPLED_POINTS = 1500  # enough for any mean over the pile
_SINKHORN_STEPS = 10
_SHARPNESS = 2.6  # of the logits of unit scores, over the fourth root of the classes
_PROTOTYPE_SHARPNESS = 5.0
_LEAST_GEOMETRY_WEIGHT = 0.01  # so that the held-out examples can still raise it


class Analysis(NamedTuple):
    probabilities: Scores
    none_of_these: Float[Array, " m"]
    held_out: Float[Array, "classes n"]  # the examples' probabilities, had each not been labelled
    geometry_weights: Float[Array, " geometries"]
    signs: Signs


def _sample(examples: Examples) -> np.ndarray | slice:
    count = len(examples.is_free)
    if count <= _SAMPLED_POINTS:
        return slice(None)
    return np.sort(np.random.default_rng(0).permutation(count)[:_SAMPLED_POINTS])


def _first_mixture(reaches: Array, examples: Examples, recipe: Recipe) -> Mixture:
    """Before any is held out: a geometry is as good as its examples' reach over the pile."""
    xp = namespace(reaches)
    by_geometry = softmax(recipe.reach_exponent * xp.log(reaches)) + _LEAST_GEOMETRY_WEIGHT
    poisson_share = recipe.poisson_share / xp.sqrt(examples.shots)
    weights = xp.concatenate([poisson_share[None], (1 - poisson_share) * by_geometry])
    bias = xp.zeros((examples.classes, 1), reaches.dtype)
    return Mixture(weights * _SHARPNESS / examples.classes**0.25, bias)


def _settled_share(settled: Settled, agreement: Array, examples: Examples, recipe: Recipe) -> Array:
    """Class centres are a guess, which each further example can only confirm or refute."""
    xp = namespace(agreement)
    share = recipe.settled_share if examples.prior is None else recipe.settled_share_with_prior
    outside = mean(settled.none_of_these, examples.is_free & ~examples.is_query)
    # Beside queries, those points are of other classes, which only settling allows for. Without,
    # they are as likely a sign that a class is many clusters.
    inside = (1 - outside) ** 2
    share = xp.where(examples.is_query.any(), 1 - (1 - share) * inside, share * inside)
    share = share + (1 - share) * settled.skew**2  # nor do the others allow for absent classes
    return share * agreement ** (examples.shots - 1)


def _best(geometries: list[Geometry], merits: Array) -> Geometry:
    """Only NumPy's tasks have a choice, which couldn't be made under `jit`."""
    return geometries[int(merits.argmax()) if len(geometries) > 1 else 0]


def _unit(opinion: Opinion, examples: Examples) -> tuple[Opinion, Array]:
    size = root_mean_square(opinion.scores - opinion.scores.mean(0), examples).clip(1e-3)
    return Opinion(opinion.scores / size, opinion.held_out / size), size


def infer(geometries: list[Geometry], examples: Examples, recipe: Recipe) -> Analysis:
    xp, sample = namespace(examples.targets), _sample(examples)
    in_sample = examples.is_free[sample].astype(examples.targets.dtype)
    in_sample = in_sample / in_sample.sum().clip(1)

    unscaled = [classifiers.kernel_ridge(own.smoothed, examples, recipe) for own in geometries]
    ridges, sizes = zip(*(_unit(ridge, examples) for ridge in unscaled), strict=True)
    reaches = xp.stack(sizes)
    poisson = classifiers.poisson(_best(geometries, reaches).graph, examples, recipe)
    opinions = [poisson, *ridges]
    sampled = xp.stack([opinion.scores[:, sample] for opinion in opinions])
    held_out = xp.stack([opinion.held_out for opinion in opinions])

    mixture = _first_mixture(reaches, examples, recipe)
    if len(examples.rows) > examples.classes:
        says = evidence.independence(geometries[0].graph, examples)
        mixture = evidence.fit(sampled, in_sample > 0, held_out, says, mixture, examples, recipe)
    logits = mixture.logits([opinion.scores for opinion in opinions])
    geometry_weights = mixture.weights[1:]

    best = _best(geometries, geometry_weights)
    settled = settling.settle(best, examples, recipe)
    centred = settled.logits - settled.logits.mean(0)
    agreement = calibration.agreement(centred[:, sample], logits[:, sample], in_sample)
    share = _settled_share(settled, agreement, examples, recipe)
    scale = root_mean_square(logits - mixture.bias, examples) / root_mean_square(centred, examples)
    logits = (1 - share) * logits + share * scale * centred
    if examples.prior is not None:
        logits = logits + sinkhorn_prices(logits, examples.prior, examples.is_free, _SINKHORN_STEPS)

    signs = calibration.signs(
        logits=logits[:, sample],
        opinions=[*sampled, centred[:, sample]],
        reach=reaches.max(),
        points=best.points[sample],
        smoothed=best.smoothed[sample],
        weights=in_sample,
    )
    accuracy = calibration.expected_accuracy(signs, (examples.counts > 1).mean())
    temperature = calibration.temperature(logits[:, sample], in_sample, accuracy)
    probabilities = softmax(logits / temperature)
    if isinstance(sample, slice):
        likeness = normalise(examples.prototypes(best.plain)) @ best.plain.T
        too_few = examples.is_free.sum() < examples.classes  # to say anything about one another
        probabilities = xp.where(too_few, softmax(_PROTOTYPE_SHARPNESS * likeness), probabilities)
    return Analysis(
        probabilities=examples.clamp(probabilities),
        none_of_these=settled.none_of_these,
        held_out=softmax(mixture.logits(held_out)),
        geometry_weights=geometry_weights,
        signs=signs,
    )
