"""Labelling a set of points, some of which have labels already."""

from typing import NamedTuple

import numpy as np

from ptn_jax.labeling import inference
from ptn_jax.methods.adaptive import analyse


class Transduction(NamedTuple):
    """`adaptive`'s findings, with a row for each point."""

    probabilities: np.ndarray
    none_of_these: np.ndarray
    points: np.ndarray
    sureness: np.ndarray  # of the choice between the classes, whether or not any fits


def transduce(features: np.ndarray, labels: np.ndarray, prior: np.ndarray | None) -> Transduction:
    """A label of −1 is none. The others are kept."""
    is_example = labels >= 0
    inference.check_size(len(features), int(labels.max()) + 1)
    # None is a query: a query is known to be of one of the classes, and these need not be.
    task, _, others = inference.padded_task(
        features[is_example], labels[is_example], features[:0], features[~is_example], prior
    )
    found = inference.run(analyse, task)
    rows = np.empty(len(features), int)
    rows[is_example], rows[~is_example] = np.arange(is_example.sum()), np.r_[others]
    probabilities, strangeness = found.probabilities.T[rows], found.none_of_these[rows]
    sureness = probabilities.max(1)
    # The best class of a point that likely fits none deserves little confidence.
    doubt = (2 * strangeness[:, None] - 0.5).clip(0, 0.99)
    probabilities += doubt * (1 / probabilities.shape[1] - probabilities)
    return Transduction(probabilities, strangeness, found.points[rows], sureness)
