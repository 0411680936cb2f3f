"""A diagnosis tells a user how accurate a solution is likely to be, and where it is weak."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ptn_jax.errors import first_few
from ptn_jax.labeling.model.solver import Solution

LIKELY_NONE = 0.5  # above this "none of these" score, a point is reported as an outlier

# These set half the width of the accuracy's range, in log-odds. The range holds the truth about
# nine times in ten, on domains that the estimate was not fitted to.
_HALF_WIDTH, _LEAST_HALF_WIDTH, _HALVING_EXAMPLES = 1.25, 0.1, 25
_LEAST_MARGIN = 0.03
_PAIRS_NAMED, _LEAST_CONFUSION = 3, 0.05
_MOST_CHANCE_OF_GIVEN, _LEAST_CHANCE_OF_LIKELIER = 0.1, 0.7
_LEAST_EXAMPLES_TO_JUDGE = 3
_NAMES_SHOWN = 5


class Suspect(NamedTuple):
    """A suspect is an example that the other examples would give another class."""

    row: int
    given: int
    likelier: int
    chance_of_given: float
    chance_of_likelier: float


def _listed(names: Sequence[str]) -> str:
    """Return the first few names as text, and how many more there are."""
    return first_few(names, _NAMES_SHOWN, "; ")


class Diagnosis(NamedTuple):
    """A diagnosis holds what a user should know of a solution."""

    accuracy: tuple[float, float] | None  # of the model's labels, if it gave any
    outliers: int  # the points that may fit no class
    lone_classes: list[int]  # those with just one example
    confused: list[tuple[int, int]]
    suspects: list[Suspect]
    names_helped: bool | None
    unseen_classes: list[int]  # those with a name, and no example

    def sentences(self, classes: Sequence[str], names: Sequence[str], claim: str = "") -> list[str]:
        """Return the diagnosis in words for the user.

        `names` has a name for each row. A check's `claim`, if given, replaces the estimated
        accuracy.
        """
        estimate = "Every image has a label that was given, and none has been checked."
        if self.accuracy:
            estimate = "Estimated accuracy: {:.0%} to {:.0%}.".format(*self.accuracy)
        sentences = [claim or estimate]
        if self.accuracy and len(self.lone_classes) == len(classes) and not claim:
            sentences[0] += (
                " This is a rough guess, because each class has only one example. Label a second "
                "image of each class, or the suggested images."
            )
        elif self.lone_classes:
            lone = _listed([classes[label] for label in self.lone_classes])
            sentences.append(f"A class with one example can't be tested. Label another of: {lone}.")
        if self.names_helped is False and not self.unseen_classes:
            sentences.append("The class names were of no use: they don't agree with the examples.")
        elif self.names_helped is False:
            unseen = _listed([classes[label] for label in self.unseen_classes])
            sentences.append(
                "The class names were of no use: the encoder can't tell the images apart by them. "
                "A class with no example is given at random, whatever the estimate says. Describe "
                f"what it looks like, or label an example of each: {unseen}."
            )
        elif self.names_helped and len(self.unseen_classes) == len(classes):
            sentences.append(
                "That is a rough guess from the names alone. "
                "Label an example of each class to improve it."
            )
        if self.outliers:
            sentences.append(
                f"Images that may fit no class: {self.outliers:,}. "
                "Label some of them, adding a class if they need one."
            )
        if self.confused:
            pairs = _listed(
                [f"{classes[first]} and {classes[second]}" for first, second in self.confused]
            )
            sentences.append(f"Most often confused, and so most in need of examples: {pairs}.")
        if self.suspects:
            doubts = [
                f"{names[row]} ({classes[given]}, but like {classes[likelier]})"
                for row, given, likelier, *_ in self.suspects
            ]
            sentences.append(f"Examples that may be mislabelled: {_listed(doubts)}.")
        return sentences


def accuracy_range(estimate: float, held_out: float) -> tuple[float, float]:
    """Return a range around the estimated accuracy, rounded outwards to whole percents.

    It narrows with `held_out`, the number of examples on which the estimate could be tested.
    """
    rest = (_HALF_WIDTH - _LEAST_HALF_WIDTH) / np.sqrt(1 + held_out / _HALVING_EXAMPLES)
    half_width = _LEAST_HALF_WIDTH + rest
    low, high = expit(logit(np.clip(estimate, 0.01, 0.99)) + np.array([-half_width, half_width]))
    low, high = min(low, estimate - _LEAST_MARGIN), max(high, estimate + _LEAST_MARGIN)
    return max(float(np.floor(100 * low)) / 100, 0.0), min(float(np.ceil(100 * high)) / 100, 1.0)


def _confused(probabilities: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs of classes that share the most probability, if it is much of the smaller."""
    shared = np.triu(probabilities.T @ probabilities, 1)
    sizes = probabilities.sum(0)
    shared *= 2 * shared > _LEAST_CONFUSION * np.minimum(sizes, sizes[:, None])
    largest = np.argsort(-shared, axis=None)[: min(_PAIRS_NAMED, np.count_nonzero(shared))]
    return [divmod(int(place), len(shared)) for place in largest]


def doubted(solution: Solution) -> list[Suspect]:
    """Return the examples that the others would give another class, the likeliest error first."""
    rows = np.flatnonzero(solution.labels >= 0)
    given, likelier = solution.labels[rows], solution.held_out.argmax(1)
    of_given, of_likelier = solution.held_out[np.arange(len(rows)), [given, likelier]]
    can_be_judged = np.bincount(given)[given] >= _LEAST_EXAMPLES_TO_JUDGE
    places = np.flatnonzero((likelier != given) & can_be_judged)
    places = places[np.argsort(of_given[places], kind="stable")]
    columns = (values[places].tolist() for values in (rows, given, likelier, of_given, of_likelier))
    return [Suspect(*fields) for fields in zip(*columns, strict=True)]


def of(solution: Solution) -> Diagnosis:
    """Return the diagnosis of a solution."""
    counts = np.bincount(
        solution.labels[solution.labels >= 0], minlength=solution.probabilities.shape[1]
    )
    free = solution.probabilities[solution.labels < 0]
    held_out = counts[counts > 1].sum() * (counts > 1).mean()
    outliers, accuracy = int((solution.none_of_these > LIKELY_NONE).sum()), None
    if len(free):
        low, high = accuracy_range(float(free.max(1).mean()), held_out)
        accuracy = round(low * (1 - outliers / len(free)), 2), high  # outliers may all be wrong
    return Diagnosis(
        accuracy=accuracy,
        outliers=outliers,
        lone_classes=np.flatnonzero(counts == 1).tolist(),
        confused=_confused(free),
        names_helped=solution.names_helped,
        unseen_classes=np.flatnonzero(counts == 0).tolist(),
        suspects=[
            suspect
            for suspect in doubted(solution)
            if suspect.chance_of_given < _MOST_CHANCE_OF_GIVEN
            and suspect.chance_of_likelier > _LEAST_CHANCE_OF_LIKELIER
        ],
    )
