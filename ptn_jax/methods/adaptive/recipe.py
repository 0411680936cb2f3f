"""This module holds the tuned constants of `adaptive`, by the steps of docs/methods.md.

One set serves every task. `python -m benchmarks.tune adaptive` searches the numbers of `Recipe`.
`thresholds.py` has the sizes at which the method changes, and each step's file its fixed numbers.
"""

from typing import NamedTuple


class Blend(NamedTuple):
    """A blend says how much each of an image's views counts."""

    first: float  # the share of the first view, which is an encoder's usual features
    decay: float  # how fast the others' shares fall from the first to the last


class Edges(NamedTuple):
    """These settings say how many neighbours a point has, and how their weights fall."""

    neighbours: int  # at most
    per_member: float  # the most neighbours, as a share of the mean size of a class
    decay: float


# The first is the main one. Everyday objects suit the second, and textures the third.
BLENDS = (Blend(first=0.25, decay=1), Blend(first=0.9, decay=4), Blend(first=0, decay=0))

# Among many classes, an edge that only one of its ends chose often joins two of them.
FOR_FEW_CLASSES = Edges(neighbours=15, per_member=0.625, decay=6.0)
FOR_MANY_CLASSES = Edges(neighbours=30, per_member=1.0, decay=10.0)
# The larger the classes, the more often such an edge stays within one.
# This maps the mean size of a class to the edge's weight.
ONE_SIDED_WEIGHTS = {100: 0.03, 300: 0.1, 600: 0.3}

# The steps that bend a pile's final probabilities to a prior, after step 9 or the class names.
PILE_SINKHORN_STEPS = 15


class Recipe(NamedTuple):
    """A recipe holds the numbers that can be tuned. Saved models store them by these names."""

    # 1 and 2. The coordinates and the metric.
    whitening: float = 1000.0  # λ, but no more than half the number of points
    invariance: float = 200.0  # λ for the scatter between an image's augmentations
    metric_rounds: int = 3
    most_blurring: float = 1.13  # the metric is dropped if a walk then mixes this much faster
    # 3. Kernel ridge.
    smoothing: float = 0.9  # α, the share of a smoothed feature that comes from the neighbours
    kernel_slope: float = 0.5
    ridge_penalty: float = 0.05
    balance: float = 0.5  # an example counts as the size of its class to minus this power
    # 4. The mixture before it is fitted to held-out examples, and how far it may move.
    sharpness: float = 2.6  # the ridges' total weight, times the fourth root of the classes
    size_exponent: float = 20.0  # a geometry's weight is this power of its scores' size
    weight_deviation: float = 0.8  # of the logarithm of a classifier's weight
    scale_deviation: float = 0.5  # of the logarithm of all the weights together
    bias_deviation: float = 0.7
    most_change: float = 2.0  # the furthest that a log-weight or a bias may move
    clumping: float = 3.0  # how much less an example counts among others of its class
    # 5. Poisson learning.
    poisson_steps: int = 20
    source_spread: float = 0.8  # the share of a source that moves to points like its examples
    source_sharpness: float = 10.0
    # 6. None of these.
    rejection: float = 1.0  # how much of its vote a point loses by fitting no class
    # 7. Class centres.
    centre_rounds: int = 6
    example_votes: float = 3.0
    potential_weight: float = 0.3  # γ
    centre_weight: float = 8.0  # β
    neighbour_weight: float = 2.5  # η
    skew_slope: float = 1.0
    skew_weight: float = 3.0
    affinity_weight: float = 5.0
    centres_share: float = 0.35
    centres_share_with_prior: float = 0.85
    # 8. Logistic regressions of the accuracy on `confidence.Indicators`, for classes of one example
    # and of more. `python -m benchmarks.calibration` fits them.
    without_held_out: tuple[float, ...] = (-0.87, 0.84, 0, 0, 0, 0, 0.64, 0)
    with_held_out: tuple[float, ...] = (2.42, 0.52, 0.3, 1.4, -2.18, 0, 0, 0)
    # 9. The held-out examples' own mixture.
    few_shots: float = 1.0  # up to this many examples a class, the step is left out
    shots_to_half_share: float = 4.0
    supervised_share: float = 0.8
    wide_penalty: float = 0.01
    supervised_bias_deviation: float = 1.0
    share_rounds: int = 10
