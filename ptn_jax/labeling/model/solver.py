"""`adaptive` on a whole pile. Its geometry is learned once, and serves any labels."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptn_jax.labeling.model import limits
from ptn_jax.methods.adaptive import levelling, supervised, views
from ptn_jax.methods.adaptive.confidence import Indicators
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.inference import infer
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.points import Points

_POINTS_PER_GUESSED_CLASS, _MOST_GUESSED_CLASSES = 20, 100


class Solution(NamedTuple):
    """`adaptive`'s findings, with a row for each point."""

    labels: np.ndarray  # as given: −1, except for the examples
    prior: np.ndarray | None
    probabilities: np.ndarray  # of the choice between the classes, whether or not any fits
    none_of_these: np.ndarray
    held_out: np.ndarray  # examples × classes: the probabilities, had each not been labelled
    best_geometry: int  # the one that the evidence trusts most
    indicators: Indicators
    names_helped: bool | None = None  # None, if no class names were given

    @property
    def hedged(self) -> np.ndarray:
        return hedge(self.probabilities, self.none_of_these)


def hedge(probabilities: np.ndarray, none_of_these: np.ndarray) -> np.ndarray:
    """The best class of a point that likely fits none deserves little confidence."""
    doubt = (2 * none_of_these[:, None] - 0.5).clip(0, 0.99)
    return probabilities + doubt * (1 / probabilities.shape[1] - probabilities)


def solve(
    geometries: list[Geometry],
    labels: np.ndarray,
    prior: np.ndarray | None = None,
    is_query: np.ndarray | None = None,
    recipe: Recipe = Recipe(),  # noqa: B008
    wide: Callable[[], Points] | None = None,
) -> Solution:
    """Labels run from 0, with an example of each; −1 is none. The given ones are kept.

    `wide` gives the coordinates of `views.wide`, which only many labels need.
    """
    rows, classes = np.flatnonzero(labels >= 0), int(labels.max()) + 1
    limits.check_size(len(labels), classes)
    examples = Examples(
        rows=rows,
        targets=np.eye(classes, dtype=np.float32)[:, labels[rows]],
        is_free=labels < 0,
        # A query is known to be of one of the classes, and a pile's images need not be.
        is_query=np.zeros(len(labels), bool) if is_query is None else is_query,
        prior=prior,
        balance=recipe.balance,
    )
    found = infer(geometries, examples, recipe)
    labelled = levelling.labelled_shares(found.probabilities, examples) * bool(recipe.balance)
    if labelled.any():
        found = levelling.infer_levelled(geometries, examples, labelled > 0, recipe)
    if supervised.share(examples, recipe):
        coordinates = wide() if wide else geometries[-1].plain
        found = supervised.revised(found, coordinates, examples, recipe)
    probabilities = found.probabilities
    if prior is None and labelled.any():
        probabilities = levelling.without_used_up(probabilities, labelled)
    limits.check_finite(probabilities)
    return Solution(
        labels=labels,
        prior=prior,
        probabilities=np.ascontiguousarray(probabilities.T, np.float32),
        none_of_these=np.asarray(found.none_of_these, np.float32),
        held_out=np.asarray(found.held_out.T),
        best_geometry=int(found.geometry_weights.argmax()),
        indicators=found.indicators,
    )


class Solver:
    def __init__(
        self,
        augmented: views.Augmented,
        classes: int | None = None,
        learn: Callable[[views.Augmented, int, Recipe], views.Learned] = views.learn,
    ) -> None:
        """Where the classes are still to be found, their number is guessed from the pile's size."""
        self.augmented, count = augmented, len(augmented[0])
        guess = int(np.clip(count // _POINTS_PER_GUESSED_CLASS, 4, _MOST_GUESSED_CLASSES))
        limits.check_size(count, classes or 2)
        with limits.showing_progress(count):
            self.learned = learn(augmented, classes or guess, Recipe())
        self.geometries = self.learned.geometries
        plains = [geometry.plain for geometry in self.geometries]
        wide = functools.cache(lambda: views.wide(augmented, plains, Recipe()))
        self.solve = functools.partial(solve, self.geometries, wide=wide)
