"""A review under way: it takes decisions, and keeps the model up with them in a thread."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ptn_jax.errors import InputError, brief
from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.decisions.delivery import Delivery
from ptn_jax.labeling.decisions.events import SKIPPED, Decisions
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.inputs import identity
from ptn_jax.labeling.inputs.workload import Workload
from ptn_jax.labeling.model.audit import Frozen
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.labeling.outputs import writer
from ptn_jax.review import proposals

Found = TypeVar("Found")
Proposer = Callable[[Solver, Known, Any], proposals.Proposals]


class Session:
    def __init__(
        self,
        workload: Workload,
        solver: Solver,
        ledger: Ledger,
        prior: Any = None,
        propose: Proposer = proposals.propose,
    ) -> None:
        self.ledger, self.prior, self.propose = ledger, prior, propose
        self.lock = threading.Condition()
        self.rounds = 0  # of proposals, so that a page can tell when there are new ones
        self.trouble: str | None = None  # of the last round
        self.embedding_trouble: str | None = None
        self._larger: tuple[Workload, Solver] | None = None  # to be taken up next
        self._remembered: dict[str, tuple[Any, Any]] = {}
        self._saving, self._is_closed = threading.Lock(), False
        self._take_up(workload, solver)
        self.proposals = propose(solver, self.known, prior)
        self._worker = threading.Thread(target=self._keep_up, daemon=True)
        self._worker.start()

    def _take_up(self, workload: Workload, solver: Solver) -> None:
        self.workload, self.solver = workload, solver
        self.contents, self.known = list(workload.table.row_of), workload.known(self.decisions)

    def grow(self, workload: Workload, solver: Solver) -> None:
        """Go on with more of the pile, as soon as there are proposals for it."""
        with self.lock:
            self._larger = workload, solver
            self.lock.notify_all()

    def require_whole_pile(self) -> None:
        if waiting := self.workload.waiting:
            raise InputError(f"That needs the whole pile, and {waiting:,} images have yet to join.")

    @property
    def decisions(self) -> Decisions:
        return self.ledger.decisions

    @property
    def is_current(self) -> bool:
        """Whether the model has learned from every label and image."""
        return not self._larger and self.proposals.follow(self.known, self.prior)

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
                found, trouble = self.propose(solver, known, self.prior), None
            except Exception as error:  # the decisions are safe, and the page says what happened
                last = proposals.none(known) if larger else self.proposals
                found, trouble = last._replace(known=known, solution=None), brief(error)
            with self.lock:
                if larger:  # the rows are numbered anew, so all that has rows changes at once
                    self._take_up(workload, solver)
                    self._larger = None if self._larger is larger else self._larger
                self.proposals, self.trouble, self.rounds = found, trouble, self.rounds + 1
                self.lock.notify_all()

    def wait(self, seconds: float | None = None) -> None:
        """Until the model has learned from every label."""
        with self.lock:
            self.lock.wait_for(lambda: self.is_current, seconds)

    def close(self) -> None:
        with self.lock:
            self._is_closed = True
            self.lock.notify_all()
        self._worker.join()

    def remembered(self, name: str, compute: Callable[[], Found], key: Any = None) -> Found:
        """Until the key changes: by default, until a decision or a round of proposals."""
        key = key or (len(self.ledger.events), self.rounds)
        if self._remembered.get(name, (None,))[0] != key:
            self._remembered[name] = key, compute()
        return self._remembered[name][1]

    @property
    def frozen(self) -> Frozen:
        decisions, row_of = self.decisions, self.workload.table.row_of
        key = decisions.check and decisions.check.id, id(row_of), len(row_of)
        rows = self.remembered("rows", lambda: delivery.rows_of_check(decisions, row_of), key)
        return self.remembered("frozen", lambda: delivery.frozen_of(decisions, rows))

    @property
    def guessed(self) -> np.ndarray:
        """The model's newest classes."""
        return delivery.resolved(self.decisions, self.proposals.classes)

    @property
    def delivered(self) -> Delivery:
        def deliver() -> Delivery:
            guesses, files = (self.guessed, self.proposals.confidence), self.workload.files
            return delivery.deliver(self.decisions, self.known, self.frozen, files, guesses, True)

        return self.remembered("delivery", deliver)

    @contextlib.contextmanager
    def deciding(self) -> Iterator[Ledger]:
        """The model then learns from whatever was recorded."""
        with self.lock:
            try:
                yield self.ledger
            finally:
                self.known = self.workload.known(self.decisions)
                self._remembered.pop("delivery", None)
                self.lock.notify_all()

    def row_of(self, content: str) -> int:
        if content not in self.workload.table.row_of:
            raise InputError("That image is not in the pile. Reload the page.")
        return self.workload.table.row_of[content]

    def label(self, choices: Mapping[str, Any]) -> int:
        """Give images, by content, a class's number or name, `NONE_OF_THESE` or `SKIPPED`."""
        with self.deciding() as ledger:
            shown = [self.delivered.classes[self.row_of(content)] for content in choices]
            labels, classes = ledger.numbered(choices, len(self.contents))
            # To correct one image takes a look at it. To accept, or to label many, doesn't.
            is_correction = len(labels) == 1 and {*labels.values()}.isdisjoint([*shown, SKIPPED])
            event = {"kind": "label", "classes": classes, "labels": labels}
            return ledger.record(event | {"deliberate": list(labels) * is_correction})

    def hash_pixels(self) -> None:
        """Of the images decided since the last time, so that the decisions outlive their files."""
        with self.lock:
            table = self.workload.table
            contents = identity.unhashed(self.ledger, table)
        if contents:
            event = identity.as_event(table, contents)
            with self.lock:
                self.ledger.record(event)

    def save(self, out: Path) -> str:
        """Write what `ptn label` does, of the labels that the page shows. Returns the claim."""
        with self._saving:
            self.hash_pixels()
            with self.lock:
                self.wait()
                self.require_whole_pile()
                if (solution := self.proposals.solution) is None:
                    raise InputError(self.trouble or "Label images of two classes or more first.")
                result = writer.result(self.ledger, self.known, solution, self.delivered)
            return writer.write(out, self.workload, self.solver, result)
