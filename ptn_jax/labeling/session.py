"""A review under way: it takes decisions, and keeps the model up with them in a thread."""

import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from ptn_jax.errors import InputError, brief
from ptn_jax.labeling import delivery, diagnosis, inference
from ptn_jax.labeling.decisions import NONE_OF_THESE, SKIPPED, Decisions, Event, clean_name, replay
from ptn_jax.labeling.delivery import UNDECIDED, Known
from ptn_jax.labeling.solving import Solution, Solver
from ptn_jax.labeling.suggestions import worth_labelling
from ptn_jax.labeling.workload import Workload

_SUGGESTED = 144  # several pages, so that the next one is there while the model catches up


class Log(Protocol):
    def events(self) -> list[Event]: ...

    def append(self, event: Event) -> Event:
        """Store it for good, and return it with its id."""


class Proposals(NamedTuple):
    """What the model made of the labels at one moment. It has a row for each image."""

    known: Known
    solution: Solution | None  # there is none with under two classes
    classes: np.ndarray  # by number, or `UNDECIDED`
    confidence: np.ndarray
    suggested: np.ndarray
    diagnosis: diagnosis.Diagnosis | None


def _no_proposals(known: Known) -> Proposals:
    count = len(known.taught)
    return Proposals(
        known, None, np.full(count, UNDECIDED), np.zeros(count), np.zeros(0, int), None
    )


class Session:
    def __init__(self, workload: Workload, solver: Solver, log: Log, prior: Any = None) -> None:
        self._log, self._prior = log, prior
        self._take_up(workload, solver)
        self._larger: tuple[Workload, Solver] | None = None  # to be taken up next
        self.lock = threading.Condition()
        self._saving = threading.Lock()
        self._events = log.events()
        self.decisions: Decisions = replay(self._events)
        if naming := self.decisions.naming(workload.inputs.classes):
            self._events.append(log.append(naming))
            self.decisions = replay(self._events)
        self.known = delivery.known_labels(workload, self.decisions)
        self.proposals = self._propose(solver, self.known)
        self.rounds = 0  # of proposals, so that a page can tell when there are new ones
        self.trouble: str | None = None
        self._is_closed = False
        self._worker = threading.Thread(target=self._keep_up, daemon=True)
        self._worker.start()

    def _take_up(self, workload: Workload, solver: Solver) -> None:
        self.workload, self.solver = workload, solver
        self.contents = list(workload.table.row_of)
        self.in_pile = np.isin(np.arange(len(self.contents)), workload.pile.rows)
        self._check_rows: dict[int, np.ndarray] = {}

    def grow(self, workload: Workload, solver: Solver) -> None:
        """Go on with more of the pile, as soon as there are proposals for it."""
        with self.lock:
            self._larger = workload, solver
            self.lock.notify_all()

    def require_whole_pile(self) -> None:
        if waiting := self.workload.waiting:
            raise InputError(f"That needs the whole pile, and {waiting:,} images have yet to join.")

    @property
    def is_current(self) -> bool:
        """Whether the model has learned from every label and image."""
        return not self._larger and np.array_equal(self.proposals.known.taught, self.known.taught)

    def _shares(self, classes: tuple[str, ...]) -> np.ndarray | None:
        """A prior applies once the classes are the ones that it names."""
        try:
            return delivery.shares(self._prior, classes)
        except InputError:
            return None

    def _propose(self, solver: Solver, known: Known) -> Proposals:
        count, numbers = len(known.taught), np.array(known.numbers)
        solution, classes, confidence = None, np.full(count, UNDECIDED), np.zeros(count)
        if len(numbers) >= 2:
            solution = solver.solve(known.labels, self._shares(known.classes))
            classes, confidence = numbers[solution.probabilities.argmax(1)], solution.hedged.max(1)
        is_open = known.decided == UNDECIDED
        suggested = worth_labelling(solver, solution, ~is_open, is_open, _SUGGESTED)
        found = diagnosis.of(solution) if solution else None
        return Proposals(known, solution, classes, confidence, suggested, found)

    def _keep_up(self) -> None:
        while True:
            with self.lock:
                self.lock.wait_for(lambda: self._is_closed or not self.is_current)
                if self._is_closed:
                    return
                larger = self._larger
                workload, solver = larger or (self.workload, self.solver)
                known = delivery.known_labels(workload, self.decisions) if larger else self.known
            try:
                proposals, trouble = self._propose(solver, known), None
            except Exception as error:  # the decisions are safe, and the page says what happened
                last = _no_proposals(known) if larger else self.proposals
                proposals, trouble = last._replace(known=known, solution=None), brief(error)
            with self.lock:
                if larger:  # the rows are numbered anew, so all that has rows changes at once
                    self._take_up(workload, solver)
                    self.known = delivery.known_labels(workload, self.decisions)
                    self._larger = None if self._larger is larger else self._larger
                self.proposals, self.trouble, self.rounds = proposals, trouble, self.rounds + 1
                self.lock.notify_all()

    def wait(self) -> None:
        """Until the model has learned from every label."""
        with self.lock:
            self.lock.wait_for(lambda: self.is_current)

    def close(self) -> None:
        with self.lock:
            self._is_closed = True
            self.lock.notify_all()
        self._worker.join()

    def resolved(self, numbers: np.ndarray) -> np.ndarray:
        """The classes that these are now part of. `UNDECIDED` stays as it is."""
        now = [self.decisions.resolved(number) for number in range(self.decisions.next_number)]
        return np.array([*now, UNDECIDED])[numbers]

    def delivered(self) -> np.ndarray:
        """Each image's class as things stand: a person's, or else the model's."""
        return np.where(
            self.known.by_person, self.known.decided, self.resolved(self.proposals.classes)
        )

    def rows_of_check(self) -> np.ndarray:
        """The rows of the images under test, with −1 for those that have gone."""
        check, row_of = self.decisions.check, self.workload.table.row_of
        if check and check.id not in self._check_rows:
            self._check_rows = {check.id: np.array([row_of.get(c, -1) for c in check.contents])}
        return self._check_rows[check.id] if check else np.zeros(0, int)

    def record(self, event: Event) -> int:
        """Store a decision, and only then act on it. Returns its id, by which it can be undone."""
        with self.lock:
            stored = self._log.append(event)
            self._events.append(stored)
            if stored["kind"] == "undo":
                self.decisions = replay(self._events)
            else:
                self.decisions.apply(stored)
            self.known = delivery.known_labels(self.workload, self.decisions)
            self.lock.notify_all()
            return stored["id"]

    def class_number(self, choice: Any, new_classes: dict[int, str]) -> int:
        """From a class's number or name. A name that is new is added to `new_classes`."""
        if not isinstance(choice, str):
            if (
                type(choice) is not int
                or not SKIPPED <= choice < self.decisions.next_number
                or choice == UNDECIDED
            ):
                raise InputError(f"There is no class {choice!r}.")
            return choice
        name = clean_name(choice)
        numbers = {own: number for number, own in (self.decisions.names | new_classes).items()}
        if name not in numbers:
            inference.check_size(len(self.contents), len(numbers) + 1)
            numbers[name] = self.decisions.next_number + len(new_classes)
            new_classes[numbers[name]] = name
        return numbers[name]

    def checked_content(self, content: Any) -> str:
        if not isinstance(content, str) or content not in self.workload.table.row_of:
            raise InputError("That image is not in the pile. Reload the page.")
        return content

    def label(self, choices: Iterable[tuple[Any, Any]]) -> int:
        """Give images, by content, a class's number or name, `NONE_OF_THESE` or `SKIPPED`."""
        with self.lock:
            classes: dict[int, str] = {}
            labels = {
                self.checked_content(c): self.class_number(own, classes) for c, own in choices
            }
            return self.record({"kind": "label", "classes": classes, "labels": labels})

    def add_class(self, name: str) -> int:
        with self.lock:
            classes: dict[int, str] = {}
            self.class_number(name, classes)
            return self.record({"kind": "label", "classes": classes, "labels": {}})

    def rename(self, number: Any, name: str) -> int:
        """Under another class's name, the two are merged."""
        with self.lock:
            if self.class_number(number, {}) in (NONE_OF_THESE, SKIPPED) or isinstance(number, str):
                raise InputError(f"There is no class {number!r}.")
            return self.record({"kind": "rename", "class": number, "name": clean_name(name)})

    def undo(self, event_id: Any) -> int:
        with self.lock:
            kinds = {event["id"]: event["kind"] for event in self._events}
            if type(event_id) is not int or kinds.get(event_id) not in ("label", "rename", "judge"):
                raise InputError("That step can't be undone.")
            return self.record({"kind": "undo", "event": event_id})

    def save(self, out: Path) -> None:
        """Write the labels, the model and the report, as `ptn label` does."""
        with self._saving:
            with self.lock:
                self.wait()
                self.require_whole_pile()
                known, proposals, events = self.known, self.proposals, len(self._events)
            if len(known.numbers) < 2:
                raise InputError("Label images of two classes or more first.")
            solution = proposals.solution
            if (
                solution is None or known.numbers != proposals.known.numbers
            ):  # a name moved a column
                solution = self.solver.solve(known.labels, self._shares(known.classes))
            delivery.write(out, self.workload, self.solver, known, solution, events)
