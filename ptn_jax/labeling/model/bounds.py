"""A bound on the number of wrong labels, which holds whenever the judging stops."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, logsumexp

ERROR_RATE = 0.05

_OF_THE_FIRST = 0.04
_HYPOTHESES = 1000


def error_rate_of(number: int) -> float:
    """Of a review's checks, from 1. However many there are, their rates sum to `ERROR_RATE`."""
    return _OF_THE_FIRST if number == 1 else (ERROR_RATE - _OF_THE_FIRST) / (number * (number - 1))


class Sample(NamedTuple):
    """Labels that were drawn at random, without replacement."""

    population: int
    judged: int = 0
    wrong: int = 0


def _log_falling(start: np.ndarray, length: np.ndarray) -> np.ndarray:
    """log of start (start − 1) … (start − length + 1), and −∞ if that reaches zero."""
    found = gammaln(start.clip(0) + 1) - gammaln(np.maximum(start - length, 0) + 1)
    return np.where(start >= length, found, -np.inf)


def log_evidence(
    errors: ArrayLike,
    population: ArrayLike,
    judged: ArrayLike,
    wrong: ArrayLike,
    alternatives: int = 32,
) -> np.ndarray:
    """Against there being so many errors or more, where the sample leaves that possible.

    It is the likelihood of the judgements under a mixture of the lower counts, over that
    under this one. If there are so many, the ratio is a supermartingale, so by Ville's inequality
    it ever reaches 1 / α with a chance of at most α (Waudby-Smith and Ramdas, 2020).
    """
    count, size, seen, found = (
        np.asarray(x)[..., None] for x in (errors, population, judged, wrong)
    )

    def log_likelihood(counts: np.ndarray) -> np.ndarray:
        return _log_falling(counts, found) + _log_falling(size - counts, seen - found)

    # Most are far lower, for a check is started when it is likely to pass.
    lower = np.floor(count * ((np.arange(alternatives) + 0.5) / alternatives) ** 1.75)
    with np.errstate(invalid="ignore"):
        return logsumexp(log_likelihood(lower) - log_likelihood(count), -1, 1 / alternatives)


@functools.lru_cache(maxsize=4096)
def most_wrong(sample: Sample, error_rate: float) -> int:
    """The most wrong labels in the population that the sample leaves plausible."""
    possible = sample.population - (sample.judged - sample.wrong)
    # The grid is fixed, as the inequality needs, and finest where errors are few.
    counts = np.unique((sample.population * np.linspace(0, 1, _HYPOTHESES) ** 2).round())[::-1]
    counts = counts[(counts <= possible) & (counts > sample.wrong)]
    is_rejected = log_evidence(counts, *sample) >= -np.log(error_rate)
    rejected = counts[np.logical_and.accumulate(is_rejected)]
    return int(rejected[-1]) - 1 if len(rejected) else possible
