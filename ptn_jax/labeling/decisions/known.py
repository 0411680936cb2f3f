"""This module gathers what the examples and a review's decisions say of each row of a pile."""

import collections
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ptn_jax.certify.risks import Source
from ptn_jax.data.collection import class_order
from ptn_jax.labeling.decisions.events import (
    LOOKS_TO_SETTLE,
    NONE_OF_THESE,
    SKIPPED,
    UNDECIDED,
    Decisions,
)


class Known(NamedTuple):
    """This holds all that a person has said of each row, as arrays."""

    decided: np.ndarray  # for each row a class's number, `UNDECIDED`, `NONE_OF_THESE` or `SKIPPED`
    names: dict[int, str]
    rejected: dict[int, frozenset[int]]  # the classes that some rows are not of
    looks: np.ndarray  # how often a person has labelled each row in the review
    is_unclear: np.ndarray  # the last answer was "can't tell"
    texts: Mapping[int, np.ndarray]  # the text vector of each class that --classes names

    @property
    def numbers(self) -> list[int]:
        """Return the classes that have examples or a text, in the order of a solution's columns."""
        present = {*np.unique(self.decided[self.decided >= 0]).tolist(), *self.texts}
        return sorted(present, key=lambda number: class_order(self.names[number]))

    @property
    def classes(self) -> tuple[str, ...]:
        """Return the names of a solution's columns."""
        return tuple(self.names[number] for number in self.numbers)

    def columns(self, numbers: np.ndarray) -> np.ndarray:
        """Return the column of each of these classes in a solution, or −1 where it has none."""
        in_order = self.numbers
        columns = np.full(max(numbers.max(initial=0), *in_order, 0) + 2, -1)
        columns[in_order] = np.arange(len(in_order))
        return columns[numbers.clip(-1)]

    @property
    def labels(self) -> np.ndarray:
        """Return each row's column, or −1 for no label, as the solver takes them."""
        return self.columns(self.decided)

    @property
    def text_vectors(self) -> list[np.ndarray | None]:
        """Return each column's text vector, or None where it has none."""
        return [self.texts.get(number) for number in self.numbers]

    @property
    def by_person(self) -> np.ndarray:
        """Return which rows a person has given a class, or "none of these"."""
        return (self.decided >= 0) | (self.decided == NONE_OF_THESE)

    @property
    def sources(self) -> np.ndarray:
        """Return where each row's label comes from, as a `Source`."""
        looked_at = Source.EXAMPLE + self.looks.clip(max=LOOKS_TO_SETTLE)
        return np.where(self.by_person, looked_at, Source.MODEL)

    def over(self, guessed: np.ndarray) -> np.ndarray:
        """Return a person's class for each row that has one, and the guess for the others."""
        return np.where(self.by_person, self.decided, guessed)

    def allowed(self, probabilities: np.ndarray) -> np.ndarray:
        """Return the probabilities without the classes that a person has rejected for a row.

        A row that has no class left is all zero.
        """
        allowed = probabilities.copy() if self.rejected else probabilities
        numbers = self.numbers
        for row, classes in self.rejected.items():
            if not self.by_person[row]:
                allowed[row] = (allowed[row] + 1e-9) * ~np.isin(numbers, list(classes))
                allowed[row] /= allowed[row].sum() or 1
        return allowed

    def guesses(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's best allowed class, or `UNDECIDED`, and the confidence in it."""
        allowed = self.allowed(probabilities)
        columns = allowed.argmax(1)
        best = np.array(self.numbers)[columns]
        confidence = allowed[np.arange(len(columns)), columns]
        return np.where(confidence > 0, best, UNDECIDED), confidence


def of_rows(
    decisions: Decisions,
    row_of: Mapping[str, int],
    examples: Mapping[int, str],
    texts: Mapping[str, np.ndarray],
) -> Known:
    """Return what is known of each row. A decision in the review outranks an example's label."""
    rejected = {
        row_of[content]: frozenset(map(decisions.resolved, classes))
        for content, classes in decisions.rejected.items()
        if content in row_of
    }
    decided, looks = np.full(len(row_of), UNDECIDED), np.zeros(len(row_of), int)
    for row, name in examples.items():
        if (number := decisions.resolved(decisions.given[name])) not in rejected.get(row, ()):
            decided[row] = number
    for content, number in decisions.labels.items():
        if (row := row_of.get(content, -1)) >= 0:
            looks[row] = decisions.looks[content]
            if number != SKIPPED or decided[row] == UNDECIDED:
                decided[row] = decisions.resolved(number)
    is_unclear = np.zeros(len(row_of), bool)
    is_unclear[[row_of[content] for content in decisions.unclear if content in row_of]] = True
    vectors = collections.defaultdict(list)
    for name, vector in texts.items():
        vectors[decisions.resolved(decisions.given[name])].append(vector)
    merged = {number: np.mean(parts, 0) for number, parts in vectors.items() if number != UNDECIDED}
    return Known(decided, dict(decisions.names), rejected, looks, is_unclear, merged)
