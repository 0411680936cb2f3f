"""Embedding at fewer pixels, where a trial on a sample shows that the classes are clear as it is.

Where the trial is in doubt, the larger size is several points better.
"""

import math
from dataclasses import replace

import numpy as np

from ptn_jax.data.collection import number_classes
from ptn_jax.encoders import loading
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.inputs.view_table import ViewTable
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive.views import sample_rows
from ptn_jax.system.messages import say

REDUCED_SIZE = 140

_LEAST_PILE = 100  # a smaller one takes seconds at any size
_LEAST_SAMPLE, _SAMPLED_PER_CLASS = 120, 6
_MOST_DOUBT = 0.025  # times the logarithm of the number of classes


def _is_clear(table: ViewTable, examples: list[Picture], sample: list[Picture]) -> bool:
    given = table.add(examples, f"trying the examples at {REDUCED_SIZE} px")
    numbers, classes = number_classes(picture.label for picture in given.pictures)
    if set(classes) != {picture.label for picture in examples}:  # that is reported later
        return False
    table.add(sample, f"trying a sample at {REDUCED_SIZE} px")
    labels = np.full(len(table.pictures), -1)
    labels[given.rows] = numbers
    is_free = labels < 0
    if is_free.sum() < len(sample) / 2 or len(np.unique(labels[~is_free])) < len(classes):
        return False
    confidence = Solver([table.views], len(classes)).solve(labels).hedged[is_free].max(1)
    return 1 - confidence.mean() <= _MOST_DOUBT * math.log(len(classes))


def smallest_that_serves(
    table: ViewTable, examples: list[Picture], pile: list[Picture]
) -> ViewTable:
    """The empty table as it is, or one like it at the reduced size."""
    classes, usual = len({picture.label for picture in examples}), table.loader.encoder.image_size
    if classes < 2 or len(pile) < _LEAST_PILE or usual <= REDUCED_SIZE:
        return table
    rows = sample_rows(len(pile), max(_LEAST_SAMPLE, _SAMPLED_PER_CLASS * classes))
    sample = [pile[row] for row in rows]
    if sum(map(table.loader.has_cached, sample)) > len(sample) / 2:  # then there is nothing to save
        return table
    small = replace(table.loader, encoder=loading.resized(table.loader.encoder, REDUCED_SIZE))
    trial = ViewTable(small, table.capacity)
    if not _is_clear(trial, examples, sample):
        return table
    say(f"The classes are clear at {REDUCED_SIZE} px. --image_size={usual} looks closer, slower.")
    reduced = ViewTable(small, table.capacity)
    reduced.computed = trial.computed
    return reduced
