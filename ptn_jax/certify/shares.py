"""This module bounds how many files the judge would put in each class, from the check's sample."""

import numpy as np

from ptn_jax.certify.bounds import Sample, most_wrong
from ptn_jax.certify.check import NO_CLASS, BlindCheck, Verdict


def class_interval(
    check: BlindCheck, present: np.ndarray, files: int, label: int
) -> tuple[int, int]:
    """Return the fewest and the most files of a class. Each class's interval holds on its own.

    `present` counts each image's files that are still in the pile, which now has `files` in all.
    """
    drawn, has_class = check.drawn, check.is_answered & (check.answers != NO_CLASS)
    is_member = has_class & (check.answers == label)
    is_outsider = has_class & ~is_member
    is_open, had_label = check.verdicts == Verdict.UNASKED, check.labels == label

    def hidden(is_mistake: np.ndarray, among: np.ndarray) -> int:
        """Bound the open files that are mistakes of one kind. Each kind has half the error rate."""
        is_mistake = is_mistake & check.is_failure
        sample = Sample(len(check.order), len(drawn), int(is_mistake[drawn].sum()))
        known = check.files[is_mistake & check.is_answered].sum()
        return np.clip(most_wrong(sample, check.error_rate / 2) - known, 0, present[among].sum())

    too_many = hidden(had_label & ~is_member, among=is_open & had_label)
    missed = hidden(~had_label & ~is_outsider, among=is_open & ~had_label)
    likely = present[is_member | (is_open & had_label)].sum()
    uncovered = files - present[has_class | is_open].sum()  # they could be of any class
    return int(likely - too_many), int(likely + missed + uncovered)
