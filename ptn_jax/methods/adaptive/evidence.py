"""Step 4 finds the classifiers' weights and class biases that best explain held-out examples.

An example is picked from its class, not from the pile, so its likelihood is p(y | x) / p(y), with
p(y) the model's mean over the pile. That ratio also tells the class shares: the examples of a
large class lie all over the pile, and those of a small one lie together.
"""

from collections.abc import Iterable
from typing import NamedTuple

from jaxtyping import Float

from ptn_jax.graph.knn import Graph, per_degree
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.adaptive.ridge import ClassifierScores
from ptn_jax.numerics.arrays import Array, inverse_cholesky, namespace, repeat, softmax

_STEPS = 10
_STEP_SIZE = 0.7
_LEAST_WEIGHT = 0.01  # so that the held-out examples can still raise it
_FIXED = 1e-2  # with a prior, this small deviation keeps the biases from moving


class Mixture(NamedTuple):
    """A mixture turns the scores of several classifiers into one set of logits."""

    weights: Float[Array, " classifiers"]
    bias: Float[Array, "classes 1"]

    def logits(self, scores: Iterable[Array]) -> Float[Array, "classes k"]:
        """Return the weighted sum of the classifiers' scores, plus the bias."""
        terms = (weight * of_one for weight, of_one in zip(self.weights, scores, strict=True))
        return sum(terms, start=self.bias)


def weigh(
    ridges: list[ClassifierScores], graph: Graph, examples: Examples, recipe: Recipe
) -> Mixture:
    """Return the mixture of the ridges, fitted to the held-out examples if there are enough.

    It starts by trusting each ridge as far as its scores are large.
    """
    xp, (rows, _) = namespace(examples.targets), examples.sample
    sizes = xp.stack([ridge.size for ridge in ridges])
    weights = softmax(recipe.size_exponent * xp.log(sizes)) + _LEAST_WEIGHT
    start = Mixture(weights * recipe.sharpness / examples.ways**0.25, examples.exclusion)
    if len(examples.rows) <= examples.classes:
        return start
    scores = xp.stack([ridge.scores[:, rows] for ridge in ridges])
    held_out = xp.stack([ridge.held_out for ridge in ridges])
    return fit(scores, held_out, example_weights(graph, examples, recipe), start, examples, recipe)


def example_weights(graph: Graph, examples: Examples, recipe: Recipe) -> Float[Array, " n"]:
    """Return how much each example counts as a test, from 0 to 1.

    A class's only example counts for nothing, since no other could recognise it. Close neighbours
    count for less: photos of one object recognise one another too well, and would make their class
    look tiny.
    """
    around = graph.spread(examples.placed(examples.targets))[:, examples.rows]
    from_own_class = (around * examples.targets).sum(0) * per_degree(graph, 1)[examples.rows]
    return (examples.counts @ examples.targets > 1) / (1 + recipe.clumping * from_own_class) ** 2


def _prior_precision(count: int, examples: Examples, recipe: Recipe) -> Array:
    """Return the inverse covariance of the prior on `count` log-weights and then the biases."""
    xp, size = namespace(examples.targets), count + examples.classes
    is_weight = xp.arange(size) < count
    bias_deviation = recipe.bias_deviation if examples.prior is None else _FIXED
    variances = xp.where(is_weight, recipe.weight_deviation, bias_deviation) ** 2
    root = inverse_cholesky(
        xp.diag(variances) + recipe.scale_deviation**2 * (is_weight & is_weight[:, None])
    )
    return (root.T @ root).astype(examples.targets.dtype)


def fit(
    scores: Float[Array, "classifiers classes k"],
    held_out: Float[Array, "classifiers classes n"],
    example_weights: Float[Array, " n"],
    start: Mixture,
    examples: Examples,
    recipe: Recipe,
) -> Mixture:
    """Return the likeliest mixture, by Fisher scoring under a Gaussian prior about `start`.

    `scores` are those of the points in `examples.sample`.
    """
    xp, targets, count = namespace(scores), examples.targets, len(scores)
    precision, (_, in_pile) = _prior_precision(count, examples, recipe), examples.sample

    def mixture(change: Array) -> Mixture:
        return Mixture(start.weights * xp.exp(change[:count]), start.bias + change[count:, None])

    def step(change: Array) -> Array:
        current = mixture(change)
        on_pile = softmax(current.logits(scores))
        errors = targets - softmax(current.logits(held_out))
        shares = on_pile @ in_pile + 1e-9
        # These are the gradients of log p(y), for each class y.
        leads = scores - (scores * on_pile).sum(1, keepdims=True)
        by_weight = (leads * on_pile) @ in_pile / shares
        by_bias = xp.eye(len(shares), dtype=shares.dtype) - (on_pile * in_pile) @ on_pile.T / shares
        gradients = example_weights * xp.vstack(
            [
                current.weights[:, None] * ((held_out * errors).sum(1) - by_weight @ targets),
                errors - by_bias @ targets,
            ]
        )
        root = inverse_cholesky(gradients @ gradients.T + precision)
        direction = root.T @ (root @ (gradients.sum(1) - precision @ change))
        change = change + _STEP_SIZE * direction / xp.abs(direction).max().clip(1)
        return change.clip(-recipe.most_change, recipe.most_change)

    return mixture(repeat(_STEPS, step, xp.zeros(len(precision), precision.dtype)))
