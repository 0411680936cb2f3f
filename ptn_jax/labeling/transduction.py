"""Labelling a set of points, some of which have labels already."""

import numpy as np

from ptn_jax.labeling import inference
from ptn_jax.methods.adaptive import Analysis, analyse


def transduce(features: np.ndarray, labels: np.ndarray, prior: np.ndarray | None) -> Analysis:
    """`adaptive`'s findings, with a row for each point. Label −1 is none; the others are kept."""
    is_example = labels >= 0
    inference.check_size(len(features), int(labels.max()) + 1)
    # None is a query: a query is known to be of one of the classes, and these need not be.
    task, _, others = inference.padded_task(
        features[is_example], labels[is_example], features[:0], features[~is_example], prior
    )
    found = inference.run(analyse, task)
    rows = np.empty(len(features), int)
    rows[is_example], rows[~is_example] = np.arange(is_example.sum()), np.r_[others]
    return Analysis(found.probabilities.T[rows], found.none_of_these[rows], found.points[rows])
