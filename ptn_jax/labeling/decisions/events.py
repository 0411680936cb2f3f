"""What a person has decided about a pile: a log of events, and the state that it adds up to.

Images are named by a hash of their content and classes by a number, so that moving a file or
renaming a class loses nothing.
"""

import functools
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ptn_jax.errors import InputError

NONE_OF_THESE, SKIPPED = -2, -3  # in place of a class's number
MAX_NAME_LENGTH = 200

# Each has an "id" and a "kind". docs/formats.md lists the kinds.
Event = dict[str, Any]


def clean_name(text: str) -> str:
    name = unicodedata.normalize("NFC", text).strip()
    if not 0 < len(name) <= MAX_NAME_LENGTH or any(
        unicodedata.category(c) in ("Cc", "Cs") for c in name
    ):
        raise InputError(f"A class needs a name of 1 to {MAX_NAME_LENGTH} printable characters.")
    return name


@dataclass
class Check:
    """Labels as they stood at one moment, in the random order in which they are judged."""

    id: int
    threshold: float
    contents: list[str]
    classes: list[int]
    verdicts: dict[str, bool] = field(default_factory=dict)
    # What its judgements say of the images' classes. Until the person labels something else, the
    # model doesn't learn from them, or every judgement would change the labels under test.
    withheld: dict[str, int] = field(default_factory=dict)

    @functools.cached_property
    def places(self) -> dict[str, int]:
        return {content: place for place, content in enumerate(self.contents)}


@dataclass
class Decisions:
    names: dict[int, str] = field(default_factory=dict)  # of the classes there are
    given: dict[str, int] = field(default_factory=dict)  # the classes of --labeled, by its names
    labels: dict[str, int] = field(default_factory=dict)
    check: Check | None = None
    _first_names: dict[int, str] = field(default_factory=dict)  # of every class there has been
    _merged_into: dict[int, int] = field(default_factory=dict)

    @property
    def next_number(self) -> int:
        return max(self._first_names, default=-1) + 1

    def number_of(self, name: str) -> int | None:
        return next((number for number, own in self.names.items() if own == name), None)

    def resolved(self, number: int) -> int:
        """The class that this one is now part of."""
        while number in self._merged_into:
            number = self._merged_into[number]
        return number

    def _revive(self, number: int) -> int:
        """A class that is in use exists, even if the step that made it was undone."""
        number = self.resolved(number)
        if number >= 0 and number not in self.names:
            self._name(number, self._first_names[number])
        return self.resolved(number)

    def _name(self, number: int, name: str) -> None:
        """Two classes of one name are one class."""
        twin = self.number_of(name)
        if twin is None or twin == number:
            self.names[number] = name
        else:
            self.names.pop(number, None)
            self._merged_into[number] = twin

    def _release(self) -> None:
        if self.check:
            self.labels |= self.check.withheld
            self.check.withheld = {}

    def _label(self, labels: dict[str, int]) -> None:
        if any(number != SKIPPED for number in labels.values()):
            self._release()
        self.labels |= {content: self._revive(number) for content, number in labels.items()}

    def apply(self, event: Event, is_undone: bool = False) -> None:
        new_classes = {int(number): name for number, name in event.get("classes", {}).items()}
        self._first_names |= new_classes
        if is_undone:
            return
        for number, name in new_classes.items():
            self._name(number, name)
        match event["kind"]:
            case "given":
                self.given |= {
                    name: self._revive(number) for name, number in event["names"].items()
                }
            case "label":
                self._label(event["labels"])
            case "rename":
                self._name(self._revive(event["class"]), event["name"])
            case "release":
                self._release()
            case "check":
                self._release()
                self.check = Check(
                    event["id"], event["threshold"], event["contents"], event["frozen"]
                )
            case "judge" if self.check and self.check.id == event["check"]:
                self.check.verdicts |= event["verdicts"]
                self.check.withheld |= {c: self._revive(n) for c, n in event["labels"].items()}

    def naming(self, names: Iterable[str]) -> Event | None:
        """The event that gives a class to each of --labeled's names that has none yet."""
        classes: dict[int, str] = {}
        numbers = {}
        for name in [name for name in names if name not in self.given]:
            number = self.number_of(name)
            if number is None:
                number = self.next_number + len(classes)
                classes[number] = name
            numbers[name] = number
        return {"kind": "given", "classes": classes, "names": numbers} if numbers else None


def replay(events: list[Event]) -> Decisions:
    undone = {event["event"] for event in events if event["kind"] == "undo"}
    decisions = Decisions()
    for event in events:
        decisions.apply(event, is_undone=event["id"] in undone)
    return decisions
