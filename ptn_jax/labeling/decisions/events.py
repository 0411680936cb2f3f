"""This module adds up a log of events to what a person has decided about a pile.

Images are named by a hash of their content and classes by a number, so that moving a file or
renaming a class loses nothing.
"""

import unicodedata
from dataclasses import dataclass, field
from typing import Any

from ptn_jax.certify.check import Verdict
from ptn_jax.certify.risks import Outcome
from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.checks import FrozenLabels, RecordedCheck

UNDECIDED, NONE_OF_THESE, SKIPPED = -1, -2, -3  # These stand in place of a class's number.
MAX_NAME_LENGTH = 200
USUAL_TARGET = 95.0
LOOKS_TO_SETTLE = 2  # a label that was looked at so often is not proposed again

# Each has an "id" and a "kind". docs/formats.md lists the kinds.
Event = dict[str, Any]


def clean_name(text: str) -> str:
    """Return a typed class name in its normal form, or raise if it can't be one."""
    name = unicodedata.normalize("NFC", text).strip()
    if not 0 < len(name) <= MAX_NAME_LENGTH or any(
        unicodedata.category(c) in ("Cc", "Cs") for c in name
    ):
        raise InputError(f"A class needs a name of 1 to {MAX_NAME_LENGTH} printable characters.")
    return name


@dataclass
class Decisions:
    """This is the state that a log of events adds up to."""

    names: dict[int, str] = field(default_factory=dict)  # of the classes there are
    given: dict[str, int] = field(default_factory=dict)  # the classes of --labeled, by its names
    given_images: dict[str, int] = field(default_factory=dict)  # and by its images
    labels: dict[str, int] = field(default_factory=dict)
    rejected: dict[str, frozenset[int]] = field(default_factory=dict)  # classes that it is not of
    looks: dict[str, int] = field(default_factory=dict)  # how often a person has labelled each
    touched: dict[str, int] = field(default_factory=dict)  # the last event that decided on each
    unclear: set[str] = field(default_factory=set)  # those whose last answer was "can't tell"
    outcomes: list[Outcome] = field(default_factory=list)
    pixels: dict[str, str] = field(default_factory=dict)  # a hash of them, by image
    paths: dict[str, str] = field(default_factory=dict)  # at which they were decided
    corrections: set[str] = field(default_factory=set)  # a hash of each that a table has made
    checks: list[RecordedCheck] = field(default_factory=list)
    held: dict[str, int] = field(default_factory=dict)  # blind answers that may yet be taken back
    kept: FrozenLabels | None = None  # the labels of a certificate from before checks were blind
    target: float = USUAL_TARGET  # in percent
    former_names: dict[str, int] = field(default_factory=dict)  # of the classes that were renamed
    _first_names: dict[int, str] = field(default_factory=dict)  # of every class there has been
    _merged_into: dict[int, int] = field(default_factory=dict)

    @property
    def next_number(self) -> int:
        """Return the number that the next new class will get."""
        return max(self._first_names, default=-1) + 1

    @property
    def check(self) -> RecordedCheck | None:
        """Return the last check, which alone takes answers."""
        return self.checks[-1] if self.checks else None

    @property
    def merged(self) -> dict[int, int]:
        """Return each class that is part of another, with that other."""
        return {number: self.resolved(number) for number in self._merged_into}

    def number_of(self, name: str) -> int | None:
        """Return the number of the class that has this name now, or None."""
        return next((number for number, present in self.names.items() if present == name), None)

    def resolved(self, number: int) -> int:
        """Return the class that this one is now part of, after any merges."""
        while number in self._merged_into:
            number = self._merged_into[number]
        return number

    def _revive(self, number: int) -> int:
        """Return the class that this one is part of, and bring it back if its making was undone."""
        number = self.resolved(number)
        if number >= 0 and number not in self.names:
            self._name(number, self._first_names[number])
        return self.resolved(number)

    def _name(self, number: int, name: str) -> None:
        """Give a class a name, and merge it into any other class that has that name."""
        twin = self.number_of(name)
        if twin is None or twin == number:
            self.names[number] = name
        else:
            self.names.pop(number, None)
            self._merged_into[number] = twin

    def _label(self, labels: dict[str, int]) -> None:
        for content, number in labels.items():
            if (number := self._revive(number)) == UNDECIDED:  # Its class has been removed.
                continue
            self.labels[content] = number
            self.looks[content] = self.looks.get(content, 0) + 1
            self.unclear.discard(content)
            if number == SKIPPED:
                self.unclear.add(content)

    def _reject(self, classes: dict[str, int]) -> None:
        for content, number in classes.items():
            self.rejected[content] = self.rejected.get(content, frozenset()) | {number}
            if self.resolved(self.labels.get(content, SKIPPED)) == self.resolved(number):
                del self.labels[content]

    def _remove(self, number: int) -> None:
        """Take a class away, with every label of it. Whatever still names it is undecided."""
        if (number := self.resolved(number)) not in self.names:
            return
        for content in [c for c, label in self.labels.items() if self.resolved(label) == number]:
            del self.labels[content], self.looks[content]
        del self.names[number]
        self._merged_into[number] = UNDECIDED

    def _outdate_frozen_labels(self) -> None:
        for check in self.checks:
            check.is_current = False

    def _start_check(self, event: Event) -> None:
        check = RecordedCheck(
            contents=event["contents"],
            classes=event["frozen"],
            confidence=event["confidence"],
            known_classes=set(self.names),
            id=event["id"],
            error_rate=event["error_rate"],
            files=event["files"],
            target=self.target,
            merged={int(part): whole for part, whole in event["merged"].items()},
        )
        self.checks.append(check)

    def _count_answers(self, check: RecordedCheck, event: Event) -> None:
        """Give the verdicts, which stand even if the event is undone."""
        self.held, check.is_current = {}, True
        check.known_classes.update(event["labels"].values())
        for content, agrees in event["agrees"].items():
            answer = event["labels"][content]
            check.settle([content], Verdict.AGREES if agrees else Verdict.DISAGREES)
            if answer != SKIPPED:
                check.answers[content] = answer
            source, doubt = check.asked[content]
            self.outcomes.append(
                Outcome(source, doubt, not agrees, answer == SKIPPED, was_blind=True)
            )

    def take_answers(self, answers: dict[str, int]) -> None:
        """Make blind answers the labels. "Can't tell" leaves a person's earlier label as it is."""
        unclear = {content for content, number in answers.items() if number == SKIPPED}
        self._label({c: n for c, n in answers.items() if not (c in unclear and c in self.labels)})
        self.looks |= dict.fromkeys(answers, LOOKS_TO_SETTLE)
        self.unclear |= unclear

    def _carry_over(self, earlier: dict[str, str]) -> None:
        """Give each file the decisions of the one that had its pixels."""
        stores: tuple[dict, ...] = self.labels, self.rejected, self.looks, self.pixels, self.paths
        for store in stores:
            store |= {new: store[old] for new, old in earlier.items() if old in store}
            for old in earlier.values():
                store.pop(old, None)
        self.unclear |= {new for new, old in earlier.items() if old in self.unclear}

    def apply(self, event: Event, *, is_undone: bool = False) -> None:
        """Change the state by one event. An undone one leaves only its verdicts and numbers."""
        new_classes = {int(number): name for number, name in event.get("classes", {}).items()}
        self._first_names |= new_classes
        check = self.check if self.check and self.check.id == event.get("check") else None
        if check and event["kind"] == "answers":
            self._count_answers(check, event)
        if is_undone:
            return
        for number, name in new_classes.items():
            self._name(number, name)
        if event["kind"] in ("label", "answers"):
            self.touched |= dict.fromkeys(
                [*event["labels"], *event.get("rejected", ())], event["id"]
            )
        match event["kind"]:
            case "given":
                self.given |= {name: self._revive(n) for name, n in event["names"].items()}
                self.given_images |= event["images"]
                self._outdate_frozen_labels()
            case "label":
                self._label(event["labels"])
                self._reject(event.get("rejected", {}))
                self.outcomes += [Outcome(*fields) for fields in event.get("outcomes", ())]
                self.corrections.update(event.get("corrections", ()))
                if any(number != SKIPPED for number in event["labels"].values()):
                    self.kept = None
                    self._outdate_frozen_labels()
            case "remove":
                self._remove(event["class"])
                self._outdate_frozen_labels()
            case "rename" if (number := self._revive(event["class"])) != UNDECIDED:
                self.former_names[self.names[number]] = number
                self.corrections.update(event.get("corrections", ()))
                self._name(number, event["name"])
            case "check":
                self._start_check(event)
            case "asked" if check:
                check.asked, check.is_current = check.asked | event["images"], True
                check.settle(event["passed_over"], Verdict.PASSED_OVER)
            case "seen" if check:
                check.settle(event["images"], Verdict.SPOILT)
            case "held" if check:
                self.held = event["labels"]
            case "answers":
                self.take_answers(event["labels"])
            case "kept":
                fields = event["contents"], event["frozen"], event["confidence"]
                self.kept = FrozenLabels(*fields, known_classes=set(self.names))
            case "target":
                self.target = event["percent"]
            case "pixels":
                self.pixels |= event["images"]
                self.paths |= event["paths"]
            case "same":
                self._carry_over(event["images"])


def replay(events: list[Event]) -> Decisions:
    """Return the state after all these events, without those that were undone."""
    undone = {event["event"] for event in events if event["kind"] == "undo"}
    decisions = Decisions()
    for event in events:
        decisions.apply(event, is_undone=event["id"] in undone)
    return decisions
