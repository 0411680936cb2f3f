"""A method's scores over episodes, and their intervals."""

import math
from typing import Any, NamedTuple

import numpy as np


class Score(NamedTuple):
    """This holds one method's results, with `accuracy` and `ci95` over them, in percent."""

    per_episode: np.ndarray  # accuracy, in percent
    seconds: np.ndarray  # per episode, without compiling

    @property
    def accuracy(self) -> float:
        return float(self.per_episode.mean())

    @property
    def ci95(self) -> float:
        return half_interval(self.per_episode)

    def record(self) -> dict[str, Any]:
        """As results files hold it."""
        return {
            "accuracy": self.accuracy,
            "ci95": self.ci95 if len(self.per_episode) > 1 else None,
            "seconds_per_episode": float(self.seconds.mean()),
            "per_episode": self.per_episode.tolist(),
        }

    def lead_over(self, other: "Score") -> "Score":
        """The paired differences, on the episodes that both have."""
        shared = np.s_[: min(len(self.per_episode), len(other.per_episode))]
        return Score(self.per_episode[shared] - other.per_episode[shared], self.seconds[shared])


def half_interval(values: np.ndarray) -> float:
    """Half of the mean's 95% interval: 1.96 standard errors, as the field reports it.

    Below 20 episodes that would flatter, and Student's t takes its place. One has no interval.
    """
    count = len(values)
    if count < 2:
        return math.nan
    factor = 1.96
    if count < 20:
        from scipy.special import stdtrit

        factor = stdtrit(count - 1, 0.975)
    return float(factor * values.std(ddof=1) / count**0.5)
