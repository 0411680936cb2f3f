"""This module bounds the number of wrong labels, in a way that holds whenever judging stops."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

ERROR_RATE = 0.05

_RATE_OF_THE_FIRST_CHECK = 0.04
_HYPOTHESES = 1000


def error_rate_of(number: int) -> float:
    """Return the error rate of a review's check, counted from 1. They sum to `ERROR_RATE`."""
    if number == 1:
        return _RATE_OF_THE_FIRST_CHECK
    return (ERROR_RATE - _RATE_OF_THE_FIRST_CHECK) / (number * (number - 1))


class Sample(NamedTuple):
    """A sample counts the labels that were drawn at random, without replacement."""

    population: int
    judged: int = 0
    wrong: int = 0


def _log_falling(start: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Return the log of start (start − 1) … (start − length + 1), or −∞ if that reaches zero."""
    logarithm = gammaln(start.clip(0) + 1) - gammaln(np.maximum(start - length, 0) + 1)
    return np.where(start >= length, logarithm, -np.inf)


def log_evidence(
    errors: ArrayLike,
    population: ArrayLike,
    judged: ArrayLike,
    wrong: ArrayLike,
    alternatives: int = 32,
) -> np.ndarray:
    """Return the log of the evidence against the population having `errors` errors or more.

    The evidence is the judgements' likelihood under a mixture of lower counts, over that under
    `errors`. If there are so many, it is a supermartingale, so by Ville's inequality it
    ever reaches 1 / α with a chance of at most α (Waudby-Smith and Ramdas, 2020).
    """
    count, size, drawn, failed = (
        np.asarray(x)[..., None] for x in (errors, population, judged, wrong)
    )

    def log_likelihood(counts: np.ndarray) -> np.ndarray:
        return _log_falling(counts, failed) + _log_falling(size - counts, drawn - failed)

    # Most of the alternatives are far lower, since a check is started when it is likely to pass.
    lower = np.floor(count * ((np.arange(alternatives) + 0.5) / alternatives) ** 1.75)
    with np.errstate(invalid="ignore"):
        log_ratios = log_likelihood(lower) - log_likelihood(count)
        return np.logaddexp.reduce(log_ratios, -1) - np.log(alternatives)


@functools.lru_cache(maxsize=16)
def tested_counts(population: int) -> np.ndarray:
    """Return the error counts that are tested, in rising order.

    The grid is fixed, as the inequality needs, and finest where errors are few.
    """
    return np.unique((population * np.linspace(0, 1, _HYPOTHESES) ** 2).round())


@functools.lru_cache(maxsize=2**14)
def most_wrong(sample: Sample, error_rate: float) -> int:
    """Return the most wrong labels in the population that the sample leaves plausible."""
    possible = sample.population - (sample.judged - sample.wrong)
    counts = tested_counts(sample.population)[::-1]
    counts = counts[(counts <= possible) & (counts > sample.wrong)]
    is_rejected = log_evidence(counts, *sample) >= -np.log(error_rate)
    rejected = counts[np.logical_and.accumulate(is_rejected)]
    return int(rejected[-1]) - 1 if len(rejected) else possible
