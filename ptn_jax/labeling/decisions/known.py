"""What is known of each image of a pile, from its examples and a review's decisions."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ptn_jax.data.collection import class_order
from ptn_jax.labeling.decisions.events import NONE_OF_THESE, SKIPPED, Decisions

UNDECIDED = -1


class Known(NamedTuple):
    """For each row a class's number, `UNDECIDED`, `NONE_OF_THESE` or `SKIPPED`."""

    taught: np.ndarray  # what the model learns from
    decided: np.ndarray  # that, and the judgements of a check that is under way
    names: dict[int, str]

    @property
    def numbers(self) -> list[int]:
        """The classes that have examples, in the order of a solution's columns."""
        present = np.unique(self.taught[self.taught >= 0]).tolist()
        return sorted(present, key=lambda number: class_order(self.names[number]))

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.names[number] for number in self.numbers)

    @property
    def labels(self) -> np.ndarray:
        """As the solver takes them."""
        columns = np.full(max(self.names, default=0) + 2, -1)
        columns[self.numbers] = np.arange(len(self.numbers))
        return columns[self.taught.clip(-1)]

    @property
    def by_person(self) -> np.ndarray:
        return (self.decided >= 0) | (self.decided == NONE_OF_THESE)


def of_rows(decisions: Decisions, row_of: Mapping[str, int], examples: Mapping[int, str]) -> Known:
    """A decision outranks an example. Those on images that are gone wait for their return."""

    def overlaid(numbers: np.ndarray, labels: dict[str, int]) -> np.ndarray:
        numbers = numbers.copy()
        for content, number in labels.items():
            row = row_of.get(content)
            if row is not None and (number != SKIPPED or row not in examples):
                numbers[row] = decisions.resolved(number)
        return numbers

    given = np.full(len(row_of), UNDECIDED)
    for row, name in examples.items():
        given[row] = decisions.resolved(decisions.given[name])
    taught = overlaid(given, decisions.labels)
    decided = overlaid(taught, decisions.check.withheld if decisions.check else {})
    return Known(taught, decided, dict(decisions.names))
