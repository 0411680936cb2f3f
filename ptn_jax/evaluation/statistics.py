"""This module holds a method's scores over episodes, and computes their intervals."""

import math
from typing import Any, NamedTuple

import numpy as np


class Score(NamedTuple):
    """A score holds one method's accuracy and time on each episode."""

    per_episode: np.ndarray  # accuracy, in percent
    seconds: np.ndarray  # per episode, without compiling

    @property
    def accuracy(self) -> float:
        """Return the mean accuracy over the episodes, in percent."""
        return float(self.per_episode.mean())

    @property
    def ci95(self) -> float:
        """Return half the width of the 95% interval of `accuracy`, or NaN for one episode."""
        return half_interval(self.per_episode)

    def record(self) -> dict[str, Any]:
        """Return the score as a results file holds it."""
        return {
            "accuracy": self.accuracy,
            "ci95": self.ci95 if len(self.per_episode) > 1 else None,
            "seconds_per_episode": float(self.seconds.mean()),
            "per_episode": self.per_episode.tolist(),
        }

    def lead_over(self, other: "Score") -> "Score":
        """Return this score minus another, episode by episode, on the episodes that both have."""
        shared = np.s_[: min(len(self.per_episode), len(other.per_episode))]
        return Score(self.per_episode[shared] - other.per_episode[shared], self.seconds[shared])


def half_interval(values: np.ndarray) -> float:
    """Return half the width of the mean's 95% interval, as the field does: 1.96 standard errors.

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
