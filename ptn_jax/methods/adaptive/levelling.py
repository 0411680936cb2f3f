"""Step 10 handles a class that has been labelled far more thoroughly than the others.

Three examples of one class can't hold their ground among 200 of a similar one. So steps 3 to 8 get
only some examples of such a class, and its others are ordinary points to them. Step 9 gets all.
"""

import math

import numpy as np

from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.inference import Analysis, infer
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.arrays import by_points
from ptn_jax.numerics.points import Points, Scores

_TIMES_AS_MANY, _TIMES_AS_THOROUGH = 6, 3
_FEW_SHOTS = 4  # the more examples the other classes have, the more lopsidedness they can bear
_MOST_HERDED = 32
_LEAST_LEFT = 0.02


def labelled_shares(probabilities: Scores, examples: Examples) -> np.ndarray:
    """Return about how much of each oversampled class is labelled, and 0 for the other classes.

    A class is oversampled if it has many times the others' examples, and not by being larger.
    """
    counts, (rows, weights) = np.asarray(examples.counts), examples.sample
    chosen = np.bincount(probabilities[:, rows].argmax(0), weights, examples.classes)
    shares = counts / (counts + chosen * int(examples.is_free.sum()))

    def times_the_others(values: np.ndarray) -> np.ndarray:
        logarithms = np.log(values)
        return values / np.exp((logarithms.sum() - logarithms) / (examples.classes - 1))

    has_many = times_the_others(counts) > _TIMES_AS_MANY
    return shares * (has_many & (times_the_others(shares) > _TIMES_AS_THOROUGH))


def without_used_up(probabilities: Scores, labelled: np.ndarray) -> Scores:
    """Return the probabilities, with each class lowered as far as it is labelled already.

    `labelled` is the result of `labelled_shares`. Few points of a mostly labelled class are left.
    """
    left = (1 - labelled[:, None]).clip(_LEAST_LEFT).astype(np.float32) ** 2
    return by_points(lambda block: block * left / (block * left).sum(0), probabilities)


def _representatives(points: Points, count: int) -> np.ndarray:
    """Return `count` rows whose mean is near that of all: by herding, or if many at random."""
    if count > _MOST_HERDED:
        return np.random.default_rng(0).permutation(len(points))[:count]
    centre, chosen = points.mean(0), list[int]()
    for _ in range(min(count, len(points))):
        gains = np.array(points @ ((len(chosen) + 1) * centre - points[chosen].sum(0)))
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
    return np.array(chosen)


def infer_levelled(
    geometries: list[Geometry], examples: Examples, is_oversampled: np.ndarray, recipe: Recipe
) -> Analysis:
    """Return `infer` on only a few examples of each oversampled class.

    The result still has held-out scores for every example, as step 9 needs.
    """
    shots = float(examples.shots)
    most = math.ceil(shots * max(shots / _FEW_SHOTS, 1))
    is_kept = np.ones(len(examples.rows), bool)
    for members in map(np.flatnonzero, examples.targets[is_oversampled]):
        is_kept[members] = False
        points = geometries[0].points[examples.rows[members]]
        is_kept[members[_representatives(points, most)]] = True
    is_free = np.array(examples.is_free)
    is_free[examples.rows[~is_kept]] = True
    levelled = examples._replace(
        rows=examples.rows[is_kept], targets=examples.targets[:, is_kept], is_free=is_free
    )
    if examples.prior is not None:  # the examples that were dropped now count among its points
        sizes = examples.prior * examples.is_free.sum() + examples.targets[:, ~is_kept].sum(1)
        levelled = levelled._replace(prior=(sizes / sizes.sum()).astype(np.float32))
    analysis = infer(geometries, levelled, recipe)

    def of_all_examples(scores: Scores, held_out: Scores) -> np.ndarray:
        joined = np.array(scores[:, examples.rows])
        joined[:, is_kept] = held_out
        return joined

    return analysis._replace(
        probabilities=examples.clamp(analysis.probabilities),
        none_of_these=analysis.none_of_these * examples.is_free,
        held_out=of_all_examples(analysis.probabilities, analysis.held_out),
        ridges=[
            ridge._replace(held_out=of_all_examples(ridge.scores, ridge.held_out))
            for ridge in analysis.ridges
        ],
    )
