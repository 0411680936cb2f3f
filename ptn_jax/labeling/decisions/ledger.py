"""This module takes decisions: each is checked, stored for good, and only then acted on."""

import contextvars
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.events import (
    NONE_OF_THESE,
    SKIPPED,
    UNDECIDED,
    Event,
    clean_name,
    replay,
)
from ptn_jax.labeling.model import limits

# A page sends a request again if it got no answer. Its events carry its id, so it counts once.
current_request = contextvars.ContextVar[str | None]("current_request", default=None)


class Log(Protocol):
    """A log keeps events in order."""

    def events(self) -> list[Event]:
        """Return every event so far."""

    def append(self, event: Event) -> Event:
        """Store an event for good, and return it with its id."""


class Ledger:
    """A ledger is a log, with the decisions that it adds up to.

    Each method that records an event returns its id, by which it can be undone.
    """

    def __init__(self, log: Log) -> None:
        self._log, self.events = log, log.events()
        self.decisions = replay(self.events)
        self.is_kept = not isinstance(log, Unsaved)

    def record(self, event: Event) -> int:
        """Store an event, apply it to the decisions, and return its id."""
        if event["kind"] not in ("held", "answers", "pixels"):
            self.release_held()
        if request := current_request.get():
            event = event | {"request": request}
        self.events.append(stored := self._log.append(event))
        if stored["kind"] == "undo":
            self.decisions = replay(self.events)
        else:
            self.decisions.apply(stored)
        return stored["id"]

    def numbered(
        self, choices: Mapping[str, Any], images: int, *, as_given: bool = False
    ) -> tuple[dict[str, int], dict]:
        """Return each choice of a class as a number, and the names of the classes that are new.

        A choice is a number or a name. With `as_given`, a name is not tidied or checked. `images`
        is the pile's size, which limits the number of classes.
        """
        decisions, new = self.decisions, dict[int, str]()
        numbers = {name: number for number, name in decisions.names.items()}

        def number_of(choice: Any) -> int:
            if isinstance(choice, str):
                if (name := choice if as_given else clean_name(choice)) not in numbers:
                    limits.check_size(images, len(numbers) + 1)
                    numbers[name] = decisions.next_number + len(new)
                    new[numbers[name]] = name
                return numbers[name]
            is_number = type(choice) is int and choice < decisions.next_number
            if not is_number or (choice < 0 and choice not in (NONE_OF_THESE, SKIPPED)):
                raise InputError(f"There is no class {choice!r}.")
            if decisions.resolved(choice) == UNDECIDED:
                raise InputError("That class has been removed.")
            return choice

        return {content: number_of(choice) for content, choice in choices.items()}, new

    def answer(self, check_id: int, answers: Mapping[str, int], classes: Mapping[int, str]) -> int:
        """Make blind answers final, with any that were held. `classes` are those that are new."""
        decisions, agrees = self.decisions, {}
        if (check := decisions.check) and check.id == check_id:
            answers, frozen = decisions.held | dict(answers), check.by_image[0]
            # After a merge an answer could agree with a label that it would have contradicted.
            if check.merged == decisions.merged:
                agrees = {
                    content: decisions.resolved(number) == int(frozen[check.image_of[content]])
                    for content, number in answers.items()
                    if content not in check.verdicts
                }
        event = {"kind": "answers", "check": check_id, "classes": classes, "labels": answers}
        return self.record(event | {"agrees": agrees})

    def release_held(self) -> None:
        """Make the held answers final. Nothing may reflect an answer that can be taken back."""
        if self.decisions.held and self.decisions.check:
            self.answer(self.decisions.check.id, {}, {})

    def _check_class(self, number: int) -> None:
        if not 0 <= number < self.decisions.next_number or self.decisions.resolved(number) < 0:
            raise InputError(f"There is no class {number!r}.")

    def rename(self, number: int, name: str) -> int:
        """Rename a class. Under another class's name, the two are merged."""
        self._check_class(number)
        return self.record({"kind": "rename", "class": number, "name": clean_name(name)})

    def remove(self, number: int) -> int:
        """Remove a class, which leaves its images undecided."""
        self._check_class(number)
        return self.record({"kind": "remove", "class": number})

    def undo(self, event_id: int) -> int:
        """Take back the step that has this id."""
        kinds = {event["id"]: event["kind"] for event in self.events}
        if kinds.get(event_id) not in ("label", "rename", "remove", "answers"):
            raise InputError("That step can't be undone.")
        return self.record({"kind": "undo", "event": event_id})

    def set_target(self, percent: float) -> None:
        """Record the accuracy to prove, in percent, if it is a new one."""
        _check_target(percent, "The target")
        if percent != self.decisions.target:
            self.record({"kind": "target", "percent": percent})


def _check_target(percent: float, name: str) -> None:
    if not 50 <= percent <= 100:
        raise InputError(f"{name} must be a percentage from 50 to 100, as 95, not {percent:g}.")


def parse_target(text: str) -> float:
    """Return the percentage that `--target` gives."""
    try:
        percent = float(text.strip().removesuffix("%").replace(",", "."))
    except ValueError:
        raise InputError(f"--target must be a percentage, as 95, not {text!r}.") from None
    _check_target(percent, "--target")
    return percent


class Unsaved(Log):
    """This log lasts only as long as the run, for a run that has nothing to keep."""

    def __init__(self, events: Sequence[Event] = ()) -> None:
        self._events = list(events)

    def events(self) -> list[Event]:
        """Return every event so far."""
        return list(self._events)

    def append(self, event: Event) -> Event:
        """Add an event, and return it with its id."""
        number = self._events[-1]["id"] + 1 if self._events else 1
        self._events.append(event | {"id": number})
        return self._events[-1]
