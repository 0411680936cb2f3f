"""What a person has decided about a pile: a log of events, and the state that it adds up to.

Images are named by a hash of their content and classes by a number, so that moving a file or
renaming a class loses nothing.
"""

import functools
import unicodedata
from dataclasses import dataclass, field
from typing import Any

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.plants import PlantRecord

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
    contents: list[str]  # one for each file
    classes: list[int]
    # A check of version 1 has neither of these, and certifies nothing.
    confidence: list[float] | None
    error_rate: float | None
    verdicts: dict[str, bool] = field(default_factory=dict)  # that came with no plants
    is_under_way: bool = True  # until something else is labelled

    @functools.cached_property
    def places(self) -> dict[str, int]:
        return {content: place for place, content in enumerate(self.contents)}


@dataclass
class Decisions:
    names: dict[int, str] = field(default_factory=dict)  # of the classes there are
    given: dict[str, int] = field(default_factory=dict)  # the classes of --labeled, by its names
    given_images: dict[str, int] = field(default_factory=dict)  # and by its images
    labels: dict[str, int] = field(default_factory=dict)
    rejected: dict[str, frozenset[int]] = field(default_factory=dict)  # classes that it is not of
    # A label is trusted if it was given by itself, or in a run of plants that counts.
    deliberate: set[str] = field(default_factory=set)
    runs: dict[str, int] = field(default_factory=dict)
    plants: PlantRecord = field(default_factory=PlantRecord)
    outcomes: list[tuple[float, bool]] = field(default_factory=list)  # a doubt; was it wrong?
    pixels: dict[str, str] = field(default_factory=dict)  # a hash of them, by image
    paths: dict[str, str] = field(default_factory=dict)  # at which they were decided
    corrections: set[str] = field(default_factory=set)  # a hash of each that a table has made
    check: Check | None = None
    checks: int = 0  # that have spent a part of the error rate
    target: float | None = None  # in percent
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

    def _label(self, labels: dict[str, int]) -> None:
        for content, number in labels.items():
            self.labels[content] = self._revive(number)
            self.deliberate.discard(content)
            self.runs.pop(content, None)

    def _reject(self, classes: dict[str, int]) -> None:
        for content, number in classes.items():
            self.rejected[content] = self.rejected.get(content, frozenset()) | {number}
            if self.resolved(self.labels.get(content, SKIPPED)) == self.resolved(number):
                self._label({content: SKIPPED})
                del self.labels[content]

    def _set_under_way(self, check_id: int | None) -> None:
        if self.check:
            self.check.is_under_way = self.check.id == check_id

    def _answer(self, page: Event) -> None:
        self._label(page["labels"])
        self._reject(page["rejected"])
        if page["plants"] and all(page["plants"].values()):
            self.runs |= dict.fromkeys(page["labels"], self.plants.run)
            self.outcomes += page["outcomes"]
        self.plants.add(list(page["plants"].values()))
        self._set_under_way(page["check"])

    def _judge(self, check: Check, event: Event) -> None:
        check.verdicts |= event["verdicts"]
        self._label(event["labels"])
        unlabelled = event["verdicts"].keys() - event["labels"].keys()
        self._reject({content: check.classes[check.places[content]] for content in unlabelled})

    def _carry_over(self, earlier: dict[str, str]) -> None:
        """To each file from the one that had its pixels."""
        stores: tuple[dict, ...] = self.labels, self.rejected, self.runs, self.pixels, self.paths
        for store in stores:
            store |= {new: store[old] for new, old in earlier.items() if old in store}
            for old in earlier.values():
                store.pop(old, None)
        self.deliberate |= {new for new, old in earlier.items() if old in self.deliberate}

    def apply(self, event: Event, is_undone: bool = False) -> None:
        new_classes = {int(number): name for number, name in event.get("classes", {}).items()}
        self._first_names |= new_classes
        if is_undone:
            if not all(event.get("plants", {}).values()):  # a miss can't be taken back
                self.plants.add(list(event["plants"].values()))
            return
        for number, name in new_classes.items():
            self._name(number, name)
        match event["kind"]:
            case "given":
                self.given |= {name: self._revive(n) for name, n in event["names"].items()}
                self.given_images |= event.get("images", {})
            case "label":
                self._label(event["labels"])
                self.deliberate.update(event.get("deliberate", ()))
                self.corrections.update(event.get("corrections", ()))
                if any(number != SKIPPED for number in event["labels"].values()):
                    self._set_under_way(None)
            case "rename":
                self._name(self._revive(event["class"]), event["name"])
            case "check":
                self.checks += "error_rate" in event
                fields = "id", "threshold", "contents", "frozen", "confidence", "error_rate"
                self.check = Check(*map(event.get, fields))  # type: ignore[arg-type]
            case "judge" if self.check and self.check.id == event["check"]:
                self._judge(self.check, event)
            case "page":
                self._answer(event)
            case "target":
                self.target = event["percent"]
            case "pixels":
                self.pixels |= event["images"]
                self.paths |= event["paths"]
            case "same":
                self._carry_over(event["images"])


def replay(events: list[Event]) -> Decisions:
    undone = {event["event"] for event in events if event["kind"] == "undo"}
    decisions = Decisions()
    for event in events:
        decisions.apply(event, is_undone=event["id"] in undone)
    return decisions
