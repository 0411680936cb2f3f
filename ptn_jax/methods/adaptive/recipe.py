"""The constants of `adaptive`: one set for every task."""

from typing import NamedTuple


class Recipe(NamedTuple):
    # The geometry.
    whitening: float = 1000.0  # λ, but no more than half the number of points
    invariance: float = 200.0  # λ for the scatter between perturbed copies
    metric_rounds: int = 3
    smoothing: float = 0.9  # α, the share of a smoothed feature that comes from the neighbours
    # The three classifiers.
    poisson_steps: int = 20
    ridge_penalty: float = 0.05
    source_spread: float = 0.8
    settling_rounds: int = 6
    potential_weight: float = 0.3  # γ
    centre_weight: float = 8.0  # β
    neighbour_weight: float = 2.5  # η
    skew_slope: float = 1.0
    rejection: float = 1.0  # how far "none of these" silences a point
    # What is believed before the held-out examples have their say.
    reach_exponent: float = 20.0
    poisson_share: float = 0.25  # at one example a class
    settled_share: float = 0.35
    settled_share_with_prior: float = 0.85
    weight_deviation: float = 0.8  # of the logarithm of a classifier's weight
    bias_deviation: float = 0.7
    most_change: float = 2.0  # of either
