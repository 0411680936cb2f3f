"""A review under way: it takes decisions, and keeps the model up with them in a thread."""

import contextlib
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.errors import InputError, brief
from ptn_jax.labeling.decisions.events import (
    Decisions,
)
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.labeling.decisions.ledger import Ledger, Log
from ptn_jax.labeling.inputs.workload import Workload
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.labeling.outputs import writer
from ptn_jax.review import proposals


class Session:
    def __init__(self, workload: Workload, solver: Solver, log: Log, prior: Any = None) -> None:
        self.ledger, self._prior = Ledger(log), prior
        self._take_up(workload, solver)
        self._larger: tuple[Workload, Solver] | None = None  # to be taken up next
        self.lock = threading.Condition()
        self._saving = threading.Lock()
        if naming := self.decisions.naming(workload.inputs.classes):
            self.ledger.record(naming)
        self.known = workload.known(self.decisions)
        self.proposals = proposals.propose(solver, self.known, prior)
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

    @property
    def decisions(self) -> Decisions:
        return self.ledger.decisions

    def _keep_up(self) -> None:
        while True:
            with self.lock:
                self.lock.wait_for(lambda: self._is_closed or not self.is_current)
                if self._is_closed:
                    return
                larger = self._larger
                workload, solver = larger or (self.workload, self.solver)
                known = workload.known(self.decisions) if larger else self.known
            try:
                found, trouble = proposals.propose(solver, known, self._prior), None
            except Exception as error:  # the decisions are safe, and the page says what happened
                last = proposals.none(known) if larger else self.proposals
                found, trouble = last._replace(known=known, solution=None), brief(error)
            with self.lock:
                if larger:  # the rows are numbered anew, so all that has rows changes at once
                    self._take_up(workload, solver)
                    self.known = workload.known(self.decisions)
                    self._larger = None if self._larger is larger else self._larger
                self.proposals, self.trouble, self.rounds = found, trouble, self.rounds + 1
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

    @contextlib.contextmanager
    def deciding(self) -> Iterator[Ledger]:
        """The model then learns from whatever was recorded."""
        with self.lock:
            yield self.ledger
            self.known = self.workload.known(self.decisions)
            self.lock.notify_all()

    def row_of(self, content: str) -> int:
        if content not in self.workload.table.row_of:
            raise InputError("That image is not in the pile. Reload the page.")
        return self.workload.table.row_of[content]

    def label(self, choices: Mapping[str, Any]) -> int:
        """Give images, by content, a class's number or name, `NONE_OF_THESE` or `SKIPPED`."""
        with self.deciding() as ledger:
            for content in choices:
                self.row_of(content)
            labels, classes = ledger.numbered(choices, len(self.contents))
            return ledger.record({"kind": "label", "classes": classes, "labels": labels})

    def save(self, out: Path) -> None:
        """Write the labels, the model and the report, as `ptn label` does."""
        with self._saving:
            with self.lock:
                self.wait()
                self.require_whole_pile()
                known, last, events = self.known, self.proposals, len(self.ledger.events)
            if len(known.numbers) < 2:
                raise InputError("Label images of two classes or more first.")
            solution = last.solution
            if solution is None or known.numbers != last.known.numbers:  # a name moved a column
                shares = proposals.shares(self._prior, known.classes)
                solution = self.solver.solve(known.labels, shares)
            writer.write(out, self.workload, self.solver, known, solution, events)
