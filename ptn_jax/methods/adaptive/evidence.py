"""The classifiers' weights and the classes' biases that best explain the held-out examples.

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
_FIXED = 1e-2  # the deviation of a bias that a prior has decided


class Mixture(NamedTuple):
    weights: Float[Array, " classifiers"]
    bias: Float[Array, "classes 1"]

    def logits(self, scores: Iterable[Array]) -> Float[Array, "classes k"]:
        terms = (weight * own for weight, own in zip(self.weights, scores, strict=True))
        return sum(terms, start=self.bias)


def weigh(
    found: list[ClassifierScores], graph: Graph, examples: Examples, recipe: Recipe
) -> Mixture:
    """Before any example is held out, a classifier is as good as its scores are large."""
    xp, (rows, _) = namespace(examples.targets), examples.sample
    sizes = xp.stack([own.size for own in found])
    weights = softmax(recipe.size_exponent * xp.log(sizes)) + _LEAST_WEIGHT
    start = Mixture(weights * recipe.sharpness / examples.ways**0.25, examples.exclusion)
    if len(examples.rows) <= examples.classes:
        return start
    scores = xp.stack([own.scores[:, rows] for own in found])
    held_out = xp.stack([own.held_out for own in found])
    return fit(scores, held_out, example_weights(graph, examples, recipe), start, examples, recipe)


def example_weights(graph: Graph, examples: Examples, recipe: Recipe) -> Float[Array, " n"]:
    """How much an example counts as a test, from 0 to 1.

    A class's only one has nothing to be recognised by. Several shots of one object recognise one
    another too well, and would pass for the whole of a tiny class.
    """
    around = graph.spread(examples.placed(examples.targets))[:, examples.rows]
    from_own_class = (around * examples.targets).sum(0) * per_degree(graph, 1)[examples.rows]
    return (examples.counts @ examples.targets > 1) / (1 + recipe.clumping * from_own_class) ** 2


def _prior_precision(count: int, examples: Examples, recipe: Recipe) -> Array:
    xp, size = namespace(examples.targets), count + examples.classes
    is_weight = xp.arange(size) < count
    bias_deviation = recipe.bias_deviation if examples.prior is None else _FIXED
    own = xp.where(is_weight, recipe.weight_deviation, bias_deviation) ** 2
    root = inverse_cholesky(
        xp.diag(own) + recipe.scale_deviation**2 * (is_weight & is_weight[:, None])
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
    """By Fisher scoring, with a Gaussian prior about `start`. `scores` are of the pile's sample."""
    xp, targets, count = namespace(scores), examples.targets, len(scores)
    precision, (_, in_pile) = _prior_precision(count, examples, recipe), examples.sample

    def mixture(change: Array) -> Mixture:
        return Mixture(start.weights * xp.exp(change[:count]), start.bias + change[count:, None])

    def step(change: Array) -> Array:
        current = mixture(change)
        on_pile = softmax(current.logits(scores))
        errors = targets - softmax(current.logits(held_out))
        shares = on_pile @ in_pile + 1e-9
        # The gradients of log p(y), for each class y.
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
