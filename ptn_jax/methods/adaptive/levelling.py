"""Steps 3 to 8 on a pile whose examples are lopsided.

Three examples of one class can't hold their ground among 200 of a similar one. So those steps get
only some examples of a large class, and the others are ordinary points to them. Step 9 gets all.
"""

import math

import numpy as np

from ptn_jax.graph.points import Points
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.geometry import Geometry
from ptn_jax.methods.adaptive.inference import Analysis, infer
from ptn_jax.methods.adaptive.recipe import Recipe

_FEW_SHOTS = 4  # the more examples the other classes have, the more lopsidedness they can bear
_MOST_HERDED = 32


def _representatives(points: Points, count: int) -> np.ndarray:
    """Return some rows whose mean is near that of all, by herding. Many are taken at random."""
    if count > _MOST_HERDED:
        return np.random.default_rng(0).permutation(len(points))[:count]
    centre, chosen = points.mean(0), list[int]()
    for _ in range(count):
        gains = points @ ((len(chosen) + 1) * centre - points[chosen].sum(0))
        gains[chosen] = -np.inf
        chosen.append(int(gains.argmax()))
    return np.array(chosen)


def infer_levelled(geometries: list[Geometry], examples: Examples, recipe: Recipe) -> Analysis:
    """Return what `infer` does, with held-out scores for all the examples."""
    shots = float(examples.shots)
    most = math.ceil(shots * max(shots / _FEW_SHOTS, 1))
    if not examples.balance or examples.counts.max() <= most:
        return infer(geometries, examples, recipe)
    is_kept = np.ones(len(examples.rows), bool)
    for members in map(np.flatnonzero, examples.targets[examples.counts > most]):
        is_kept[members] = False
        points = geometries[0].points[examples.rows[members]]
        is_kept[members[_representatives(points, most)]] = True
    is_free = examples.is_free.copy()
    is_free[examples.rows[~is_kept]] = True
    levelled = examples._replace(
        rows=examples.rows[is_kept], targets=examples.targets[:, is_kept], is_free=is_free
    )
    if examples.prior is not None:  # it gives the shares of the open points alone
        sizes = examples.prior * examples.is_free.sum() + examples.targets[:, ~is_kept].sum(1)
        levelled = levelled._replace(prior=(sizes / sizes.sum()).astype(np.float32))
    analysis = infer(geometries, levelled, recipe)

    def of_all_examples(scores: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        joined = scores[:, examples.rows]
        joined[:, is_kept] = held_out
        return joined

    return analysis._replace(
        probabilities=examples.clamp(analysis.probabilities),
        none_of_these=analysis.none_of_these * examples.is_free,
        held_out=of_all_examples(analysis.probabilities, analysis.held_out),
        ridges=[
            r._replace(held_out=of_all_examples(r.scores, r.held_out)) for r in analysis.ridges
        ],
    )
