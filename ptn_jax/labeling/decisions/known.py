"""What is known of each image of a pile, from its examples and a review's decisions."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ptn_jax.data.collection import class_order
from ptn_jax.labeling.decisions.events import NONE_OF_THESE, SKIPPED, Decisions

UNDECIDED = -1


class Known(NamedTuple):
    decided: np.ndarray  # for each row a class's number, `UNDECIDED`, `NONE_OF_THESE` or `SKIPPED`
    names: dict[int, str]
    rejected: dict[int, frozenset[int]]  # the classes that some rows are not of
    is_trusted: np.ndarray  # an example, or a label of a judge who was tested
    is_in_run: np.ndarray  # it will be trusted, if the present run of plants goes on

    @property
    def numbers(self) -> list[int]:
        """The classes that have examples, in the order of a solution's columns."""
        present = np.unique(self.decided[self.decided >= 0]).tolist()
        return sorted(present, key=lambda number: class_order(self.names[number]))

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.names[number] for number in self.numbers)

    def columns(self, numbers: np.ndarray) -> np.ndarray:
        """Of these classes in a solution, and −1 where there is none."""
        own = self.numbers
        columns = np.full(max(numbers.max(initial=0), *own, 0) + 2, -1)
        columns[own] = np.arange(len(own))
        return columns[numbers.clip(-1)]

    @property
    def labels(self) -> np.ndarray:
        """As the solver takes them."""
        return self.columns(self.decided)

    @property
    def by_person(self) -> np.ndarray:
        return (self.decided >= 0) | (self.decided == NONE_OF_THESE)

    def over(self, guessed: np.ndarray) -> np.ndarray:
        """A person's class where there is one, and else the guess."""
        return np.where(self.by_person, self.decided, guessed)

    def allowed(self, probabilities: np.ndarray) -> np.ndarray:
        """Without the classes that a person has rejected. A row that has none left is zero."""
        found = probabilities.copy() if self.rejected else probabilities
        numbers = self.numbers
        for row, classes in self.rejected.items():
            if not self.by_person[row]:
                found[row] = (found[row] + 1e-9) * ~np.isin(numbers, list(classes))
                found[row] /= found[row].sum() or 1
        return found

    def guesses(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's best class that is allowed, or `UNDECIDED`, and the confidence in it."""
        allowed = self.allowed(probabilities)
        columns = allowed.argmax(1)
        best = np.array(self.numbers)[columns]
        confidence = allowed[np.arange(len(columns)), columns]
        return np.where(confidence > 0, best, UNDECIDED), confidence


def of_rows(decisions: Decisions, row_of: Mapping[str, int], examples: Mapping[int, str]) -> Known:
    """A decision outranks an example. Those on images that are gone wait for their return."""
    decided, counted = np.full(len(row_of), UNDECIDED), decisions.plants.counted_runs
    for row, name in examples.items():
        decided[row] = decisions.resolved(decisions.given[name])
    is_trusted, is_in_run = decided >= 0, np.zeros(len(row_of), bool)
    for content, number in decisions.labels.items():
        row, number = row_of.get(content, -1), decisions.resolved(number)
        if row >= 0 and not (row in examples and number in (SKIPPED, decided[row])):
            decided[row], run = number, decisions.runs.get(content)
            if number != SKIPPED:
                is_trusted[row] = content in decisions.deliberate or run in counted
                is_in_run[row] = run == decisions.plants.run
    rejected = {
        row_of[content]: frozenset(map(decisions.resolved, classes))
        for content, classes in decisions.rejected.items()
        if content in row_of
    }
    return Known(decided, dict(decisions.names), rejected, is_trusted, is_in_run)
