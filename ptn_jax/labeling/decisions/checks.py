"""A check as the log records it: by the content of each image, so that files may move."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ptn_jax.certify.check import NO_CLASS, BlindCheck, Verdict


@dataclass(eq=False)
class FrozenLabels:
    """Frozen labels are a pile's as they stood at one moment, with an entry for each file."""

    contents: list[str]
    classes: list[int]
    confidence: list[float]
    # The classes that existed then, or that a blind answer has named since.
    known_classes: set[int]
    is_current: bool = True  # until a person gives a label outside a check

    @functools.cached_property
    def image_of(self) -> dict[str, int]:
        """Return a number for each distinct image, from 0."""
        return {content: number for number, content in enumerate(dict.fromkeys(self.contents))}

    @functools.cached_property
    def order(self) -> np.ndarray:
        """Return each file's image."""
        return np.array([self.image_of[content] for content in self.contents], int)

    @functools.cached_property
    def by_image(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each image's class, and the confidence in it."""
        _, firsts = np.unique(self.order, return_index=True)
        return np.array(self.classes, int)[firsts], np.array(self.confidence)[firsts]

    def rows_in(self, row_of: Mapping[str, int]) -> np.ndarray:
        """Return each image's row in a pile, or −1 where it has gone."""
        return np.array([row_of.get(content, -1) for content in self.image_of], int)


@dataclass(eq=False, kw_only=True)
class RecordedCheck(FrozenLabels):
    """A recorded check has its files in their random order, and what has become of each image."""

    id: int
    error_rate: float
    files: int  # of the whole pile then, with those that could not be checked
    target: float  # in percent, when it began
    merged: dict[int, int]  # the classes that were part of another then, and that other
    asked: dict[str, list] = field(default_factory=dict)  # with the label's source and its doubt
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    answers: dict[str, int] = field(default_factory=dict)

    @property
    def has_open_questions(self) -> bool:
        """Return whether an image has been dealt, and has no verdict yet."""
        return not self.asked.keys() <= self.verdicts.keys()

    def settle(self, contents: Iterable[str], verdict: Verdict) -> None:
        """Give a verdict to those of these images that have none, for the first one is final."""
        for content in contents:
            if content in self.image_of:
                self.verdicts.setdefault(content, verdict)

    def split_classes(self, resolved: Callable[[int], int]) -> list[int]:
        """Return the frozen classes that held several, which this check never told apart."""
        return [whole for part, whole in self.merged.items() if resolved(part) != resolved(whole)]

    def as_arrays(self) -> BlindCheck:
        """Return the check in the form that `ptn_jax.certify` takes."""

        def by_image(values: Mapping[str, int], default: int) -> np.ndarray:
            array = np.full(len(self.image_of), default)
            array[[self.image_of[content] for content in values]] = list(values.values())
            return array

        return BlindCheck(
            order=self.order,
            labels=self.by_image[0],
            verdicts=by_image(self.verdicts, Verdict.UNASKED),
            answers=by_image(self.answers, NO_CLASS),
            error_rate=self.error_rate,
        )
