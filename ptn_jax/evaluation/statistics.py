"""A method's scores over episodes, and their intervals."""

from typing import NamedTuple

import numpy as np


class Score(NamedTuple):
    per_episode: np.ndarray  # accuracy, in percent
    seconds: np.ndarray  # per episode, without compilation

    @property
    def accuracy(self) -> float:
        return float(self.per_episode.mean())

    @property
    def ci95(self) -> float:
        return half_interval(self.per_episode)

    def lead_over(self, other: "Score") -> "Score":
        """The paired differences, on the episodes that both have."""
        shared = np.s_[: min(len(self.per_episode), len(other.per_episode))]
        return Score(self.per_episode[shared] - other.per_episode[shared], self.seconds[shared])


def half_interval(values: np.ndarray) -> float:
    """Half of the mean's 95% interval: 1.96 standard errors, as the field reports it."""
    return float(1.96 * values.std(ddof=1) / len(values) ** 0.5) if len(values) > 1 else 0.0
