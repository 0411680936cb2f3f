"""These config sections hold the constants of the baselines that work on features.

The defaults were chosen on validation classes by `python -m benchmarks.tune`.
"""

from dataclasses import dataclass

from ptn_jax.config.rules import at_least, fraction, positive, rule

_OF_COSINES = "the factor from cosines to logits"
_OF_DISTANCES = "the factor from squared distances to logits"
_OF_MEMBERS = "how much more a point counts towards its prototype for being near it"
_SHIFT = "the share of the offset from the support by which the other points are moved"
_REFINEMENTS = "how often the centres are moved"


@dataclass(frozen=True)
class SimpleShot:
    """SimpleShot gives each query the class of the nearest prototype."""

    sharpness: float = positive(10.0, f"{_OF_COSINES}; it changes no label")


@dataclass(frozen=True)
class Logistic:
    """Logistic regression fits a linear classifier to the examples alone."""

    penalty: float = positive(0.625, "the weight of |W|² / 2 beside the summed cross-entropy")
    steps: int = at_least(100, 1, "the steps of Nesterov's method")


@dataclass(frozen=True)
class SoftKMeans:
    """Soft k-means moves each prototype towards the points that are near it."""

    sharpness: float = positive(5.0, _OF_DISTANCES)
    rounds: int = at_least(3, 0, _REFINEMENTS)


@dataclass(frozen=True)
class SoftKMeansCluster:
    """This form of soft k-means has one more cluster, for the distractors."""

    sharpness: float = positive(8.0, _OF_DISTANCES)
    rounds: int = at_least(3, 0, _REFINEMENTS)
    reach: float = positive(1.6, "every point's squared distance from the distractors' cluster")


@dataclass(frozen=True)
class MaskedSoftKMeans:
    """This form of soft k-means masks the points that are far from a prototype."""

    sharpness: float = positive(8.0, _OF_DISTANCES)
    rounds: int = at_least(3, 0, _REFINEMENTS)
    threshold: float = positive(0.8, "the distance, over the mean one, at which a mask is a half")
    slope: float = positive(16.0, "how fast a mask falls with that distance")


@dataclass(frozen=True)
class LabelPropagation:
    """Label propagation spreads the examples' labels over a graph of nearest neighbours."""

    alpha: float = fraction(0.975, "α, the share of a point's scores that its neighbours give")
    neighbours: int = at_least(10, 1, "K of the graph")
    steps: int = at_least(30, 1, "the steps of propagation")


@dataclass(frozen=True)
class BDCSPN:
    """BD-CSPN shifts the other points towards the support, and corrects the prototypes by them."""

    sharpness: float = at_least(1.0, 0, _OF_MEMBERS)
    shift: float = at_least(0.25, 0, _SHIFT)


@dataclass(frozen=True)
class LaplacianShot:
    """LaplacianShot assigns points to near prototypes, and neighbours to the same one."""

    smoothness: float = at_least(2.56, 0, "λ, the weight of the neighbours' assignments")
    neighbours: int = at_least(10, 1, "K of the graph")
    sharpness: float = at_least(1.6, 0, _OF_MEMBERS)
    shift: float = at_least(0.625, 0, _SHIFT)
    steps: int = at_least(20, 0, "the updates of the assignments")


@dataclass(frozen=True)
class TIM:
    """TIM trains a classifier to maximise the mutual information of points and their labels."""

    sharpness: float = positive(6.25, _OF_COSINES)
    rate: float = positive(1e-3, "Adam's learning rate")
    support_weight: float = at_least(0.256, 0, "λ, the weight of the support's cross-entropy")
    confidence_weight: float = at_least(0.48, 0, "α, the weight of the conditional entropy")
    steps: int = at_least(100, 0, "Adam's steps")


@dataclass(frozen=True)
class AlphaTIM:
    """α-TIM is TIM with Tsallis entropies, which tolerate classes of unequal size."""

    sharpness: float = positive(6.25, _OF_COSINES)
    rate: float = positive(1e-3, "Adam's learning rate")
    support_weight: float = at_least(0.1, 0, "the weight of the support's cross-entropy")
    alpha: float = rule(3.0, lambda order: order > 1, "above 1", "α, the entropies' order")
    steps: int = at_least(100, 0, "Adam's steps")


@dataclass(frozen=True)
class PTMAP:
    """PT-MAP transforms the features by a power, and moves the centres by optimal transport."""

    sharpness: float = positive(16.0, f"λ, {_OF_DISTANCES}")
    rate: float = at_least(0.2, 0, "α, how far a centre moves towards its points in a round")
    rounds: int = at_least(20, 0, _REFINEMENTS)
    power: float = positive(0.5, "β of the power transform, which needs features of no sign")
    sinkhorn_steps: int = at_least(20, 1, "the steps of each optimal transport")


@dataclass(frozen=True)
class ProtoLP:
    """protoLP propagates labels over a graph that is built from moving prototypes."""

    sharpness: float = positive(16.0, _OF_DISTANCES)
    rate: float = at_least(0.125, 0, "how far a centre moves towards its points in a round")
    rounds: int = at_least(40, 0, _REFINEMENTS)
    smoothness: float = fraction(0.2, "the share of the scores that is propagated")
    contrast: float = positive(3.0, "the factor from propagated scores to logits")
    power: float = positive(0.5, "β of the power transform, which needs features of no sign")
    sinkhorn_steps: int = at_least(20, 1, "the steps of each optimal transport")
