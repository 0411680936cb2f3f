"""This module joins the steps of `adaptive`, which docs/methods.md numbers from 1 to 10.

Steps 1 and 2 need no label, so a `MappedPile` holds their result and serves any labels.
`run` takes the other steps, for piles and for episodes alike.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptn_jax.methods.adaptive import levelling, supervised, views
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.inference import Analysis, infer
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.points import Points


def run(
    geometries: list[Geometry],
    examples: Examples,
    recipe: Recipe,
    *,
    many_label_steps: bool,
    wide_points: Callable[[], Points] | None = None,
) -> Analysis:
    """Return every point's probabilities, and the results on the way to them (steps 3 to 10).

    Args:
        geometries: the result of steps 1 and 2, for each blend of the views.
        examples: the labels, and what else is known of the points.
        recipe: the constants.
        many_label_steps: whether to take steps 9 and 10, which matter once a class has several
            examples. Episodes leave them off, because they branch on values, which `jit` can't.
        wide_points: returns step 9's coordinates, and is called only if that step is taken. With
            None, step 9 uses the last geometry's plain coordinates.
    """
    analysis = infer(geometries, examples, recipe)  # steps 3 to 8
    if not many_label_steps:
        return analysis
    # Step 10 takes steps 3 to 8 again, so it has to come before step 9.
    labelled_shares = np.zeros(examples.classes)
    if recipe.balance:
        labelled_shares = levelling.labelled_shares(analysis.probabilities, examples)
    is_oversampled = labelled_shares > 0
    if is_oversampled.any():
        analysis = levelling.infer_levelled(geometries, examples, is_oversampled, recipe)
    if supervised.weight_in_probabilities(examples, recipe) > 0:  # step 9
        coordinates = wide_points() if wide_points else geometries[-1].plain
        analysis = supervised.revised(analysis, coordinates, examples, recipe)
    if is_oversampled.any() and examples.prior is None:  # the end of step 10
        lowered = levelling.without_used_up(analysis.probabilities, labelled_shares)
        analysis = analysis._replace(probabilities=lowered)
    return analysis


class MappedPile(NamedTuple):
    """A mapped pile holds all that `adaptive` learns of some points with no label, in NumPy."""

    learned: views.Learned
    wide_points: Callable[[], Points] | None = None  # as `run` takes it

    @classmethod
    def from_views(
        cls, read_views: Callable[[], views.Augmented], classes: int, recipe: Recipe
    ) -> "MappedPile":
        """Return the pile of the points whose views `read_views` returns (steps 1 and 2).

        The views come from a function, so that a caller who has to make a copy of them doesn't hold
        that copy while the graphs are built.
        """
        learned = views.in_own_metrics(views.reduce(read_views(), classes, recipe), classes, recipe)
        plains = [geometry.plain for geometry in learned.geometries]
        return cls(learned, functools.cache(lambda: views.wide(read_views(), plains, recipe)))

    @classmethod
    def from_reduced(cls, reduced: views.Reduced, classes: int, recipe: Recipe) -> "MappedPile":
        """Return the pile of points whose views are gone, as those of a saved model are."""
        return cls(views.in_own_metrics(reduced, classes, recipe))

    def analyse(
        self, labels: np.ndarray, prior: np.ndarray | None, is_query: np.ndarray, recipe: Recipe
    ) -> Analysis:
        """Return `run`'s result for labels that count from 0, with −1 for a point that has none."""
        rows = np.flatnonzero(labels >= 0)
        examples = Examples(
            rows=rows,
            targets=np.eye(int(labels.max()) + 1, dtype=np.float32)[:, labels[rows]],
            is_free=labels < 0,
            is_query=is_query,
            prior=prior,
            balance=recipe.balance,
        )
        geometries = self.learned.geometries
        return run(
            geometries, examples, recipe, many_label_steps=True, wide_points=self.wide_points
        )
