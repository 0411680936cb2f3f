"""A lower bound on the share of right labels, which holds whenever the judging stops."""

import numpy as np
from scipy.special import gammaln, logsumexp

ERROR_RATE = 0.05

_HYPOTHESES = 1000
_ALTERNATIVES = 32


def _log_falling(start: np.ndarray, length: int) -> np.ndarray:
    """log of start (start − 1) … (start − length + 1), and −∞ if that reaches zero."""
    found = gammaln(start + 1) - gammaln(np.maximum(start - length, 0) + 1)
    return np.where(start >= length, found, -np.inf)


def lower_bound(right: int, wrong: int, population: int) -> float:
    """The least share of right labels that a sample without replacement leaves plausible.

    For each count K, take the likelihood of the judgements under an even mixture of the counts
    above K, over their likelihood under K. If at most K are right, that ratio is a supermartingale,
    so by Ville's inequality it ever reaches 1 / 0.05 with a chance of at most 0.05. The bound is
    therefore a confidence sequence (Waudby-Smith and Ramdas, 2020).
    """

    def log_likelihood(counts: np.ndarray) -> np.ndarray:
        return _log_falling(counts, right) + _log_falling(population - counts, wrong)

    # Fewer than `right` is impossible. The grid is fixed, as the inequality needs.
    counts = np.unique(np.linspace(0, population, _HYPOTHESES + 1).round())
    counts = counts[(counts >= right) & (counts < population - wrong)]
    steps = (np.arange(_ALTERNATIVES) + 0.5) / _ALTERNATIVES
    above = counts[:, None] + np.ceil(steps * (population - counts[:, None]))
    ratios = logsumexp(log_likelihood(above), 1, 1 / _ALTERNATIVES) - log_likelihood(counts)
    rejected = counts[np.logical_and.accumulate(ratios >= -np.log(ERROR_RATE))]
    return float(rejected[-1] + 1 if len(rejected) else right) / population
