"""A `Solver` runs `adaptive` on a whole pile, within the limits, and gives a `Solution`."""

import functools
from typing import NamedTuple

import numpy as np

from ptn_jax.labeling.model import limits
from ptn_jax.methods.adaptive import views
from ptn_jax.methods.adaptive.confidence import Indicators
from ptn_jax.methods.adaptive.pipeline import MappedPile
from ptn_jax.methods.adaptive.recipe import Recipe

_POINTS_PER_GUESSED_CLASS, _MOST_GUESSED_CLASSES = 20, 100


class Solution(NamedTuple):
    """A solution holds what `adaptive` concludes, with a row for each point."""

    labels: np.ndarray  # as given: −1, except for the examples
    prior: np.ndarray | None
    probabilities: np.ndarray  # each row sums to 1, even if no class fits the point
    none_of_these: np.ndarray
    held_out: np.ndarray  # examples × classes: the probabilities, had each not been labelled
    best_geometry: int  # the one that the evidence trusts most
    indicators: Indicators
    names_helped: bool | None = None  # None, if no class names were given

    @property
    def hedged(self) -> np.ndarray:
        """Return the probabilities, flattened for the points that likely fit no class."""
        return hedge(self.probabilities, self.none_of_these)


def hedge(probabilities: np.ndarray, none_of_these: np.ndarray) -> np.ndarray:
    """Return the probabilities, moved towards equal ones as far as a point likely fits no class."""
    doubt = (2 * none_of_these[:, None] - 0.5).clip(0, 0.99)
    return probabilities + doubt * (1 / probabilities.shape[1] - probabilities)


def solve(
    pile: MappedPile,
    labels: np.ndarray,
    prior: np.ndarray | None = None,
    is_query: np.ndarray | None = None,
    recipe: Recipe = Recipe(),  # noqa: B008
) -> Solution:
    """Return the solution for these labels, or raise if it is too large or is not finite.

    The labels count from 0, with an example of each class, and −1 is a point to label. `is_query`
    marks the points that are known to be of one of the classes, which a pile's images need not be.
    """
    limits.check_size(len(labels), int(labels.max()) + 1)
    if is_query is None:
        is_query = np.zeros(len(labels), bool)
    analysis = pile.analyse(labels, prior, is_query, recipe)
    limits.check_finite(analysis.probabilities)
    return Solution(
        labels=labels,
        prior=prior,
        probabilities=np.ascontiguousarray(analysis.probabilities.T, np.float32),
        none_of_these=np.asarray(analysis.none_of_these, np.float32),
        held_out=np.asarray(analysis.held_out.T),
        best_geometry=int(analysis.geometry_weights.argmax()),
        indicators=analysis.indicators,
    )


class Solver:
    """A solver learns a pile's geometries once, and its `solve` then takes any labels."""

    def __init__(self, augmented: views.Augmented, classes: int | None = None) -> None:
        """Learn the geometries. If `classes` is not known yet, guess it from the pile's size."""
        self.augmented, count = augmented, len(augmented[0])
        guess = int(np.clip(count // _POINTS_PER_GUESSED_CLASS, 4, _MOST_GUESSED_CLASSES))
        limits.check_size(count, classes or 2)
        with limits.showing_progress(count):
            pile = MappedPile.from_views(lambda: augmented, classes or guess, Recipe())
        self.learned, self.geometries = pile.learned, pile.learned.geometries
        self.solve = functools.partial(solve, pile)
