"""This module holds a running review: its decisions, and the model that learns from them."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ptn_jax.errors import InputError, brief
from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.decisions.delivery import Delivery
from ptn_jax.labeling.decisions.events import SKIPPED, Decisions, Event
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding import identity
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.labeling.run_folder import writer
from ptn_jax.labeling.run_folder.contents import Settings
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.review import proposals
from ptn_jax.review.changed_files import ChangedFiles

_CHECKS_REMEMBERED = 16

Value = TypeVar("Value")
Proposer = Callable[[Solver, Known, Any], proposals.Proposals]


class Session:
    """A session records a review's decisions, and updates the model's proposals in a thread."""

    def __init__(
        self,
        workload: Workload,
        solver: Solver,
        ledger: Ledger,
        settings: Settings = Settings(),  # noqa: B008
        propose: Proposer = proposals.propose,
    ) -> None:
        self.ledger, self.settings, self.propose = ledger, settings, propose
        self.prior = settings.prior
        self.lock = threading.Condition()
        self.rounds = 0  # It counts the times that the model has proposed labels.
        self.trouble: str | None = None  # It says why the model last failed.
        self.embedding_trouble: str | None = None
        self._larger: tuple[Workload, Solver] | None = None  # The model switches to it next.
        self._remembered: dict[str, tuple[Any, Any]] = {}
        self._saving, self._is_closed = threading.Lock(), False
        self.changed_files = ChangedFiles(workload.table.loader)
        self._switch_to(workload, solver)
        self.proposals = propose(solver, self.known, self.prior)
        self._worker = threading.Thread(target=self._keep_learning, daemon=True)
        self._worker.start()

    def _switch_to(self, workload: Workload, solver: Solver) -> None:
        """Make this workload the one under review."""
        self.workload, self._as_embedded, self.solver = workload, workload, solver
        self._rows_of = functools.lru_cache(maxsize=_CHECKS_REMEMBERED)(
            lambda frozen: frozen.rows_in(workload.table.row_of)
        )
        self.contents, self.known = list(workload.table.row_of), workload.known(self.decisions)

    def grow(self, workload: Workload, solver: Solver) -> None:
        """Switch to a larger part of the pile, as soon as the model has proposals for it."""
        with self.lock:
            self._larger = workload, solver
            self.lock.notify_all()

    def require_whole_pile(self) -> None:
        """Raise an error if some images are still to be embedded."""
        if waiting := self.workload.waiting:
            raise InputError(f"That needs every image, and {waiting:,} are still being embedded.")

    @property
    def decisions(self) -> Decisions:
        """Return what the recorded events add up to."""
        return self.ledger.decisions

    @property
    def is_current(self) -> bool:
        """Return whether the model has learned from every label and image."""
        return not self._larger and self.proposals.follow(self.known, self.prior)

    def _keep_learning(self) -> None:
        """Propose labels again whenever the labels or the pile change, until the session closes."""
        while True:
            with self.lock:
                self.lock.wait_for(lambda: self._is_closed or not self.is_current)
                if self._is_closed:
                    return
                larger = self._larger
                workload, solver = larger or (self.workload, self.solver)
                known = workload.known(self.decisions) if larger else self.known
            try:
                proposed, trouble = self.propose(solver, known, self.prior), None
            except Exception as error:  # The decisions are safe, and the page says what happened.
                last = proposals.none(known) if larger else self.proposals
                proposed, trouble = last._replace(known=known, solution=None), brief(error)
            with self.lock:
                if larger:  # The rows get new numbers, so all that has rows changes at once.
                    self._switch_to(workload, solver)
                    self._larger = None if self._larger is larger else self._larger
                self.proposals, self.trouble, self.rounds = proposed, trouble, self.rounds + 1
                self.lock.notify_all()

    def wait(self, seconds: float | None = None) -> None:
        """Wait until the model has learned from every label, or for so many seconds."""
        with self.lock:
            self.lock.wait_for(lambda: self.is_current, seconds)

    def close(self) -> None:
        """Stop the model's thread, and wait for it."""
        with self.lock:
            self._is_closed = True
            self.lock.notify_all()
        self._worker.join()

    def remembered(self, name: str, compute: Callable[[], Value], key: Any = None) -> Value:
        """Return what `compute` gives, and reuse that until the key changes.

        The default key changes with every decision, and whenever the model proposes labels.
        """
        key = key or (len(self.ledger.events), self.rounds)
        if self._remembered.get(name, (None,))[0] != key:
            self._remembered[name] = key, compute()
        return self._remembered[name][1]

    @property
    def pile(self) -> delivery.Pile:
        """Return the pile's rows, with the decisions and the model's newest guesses."""
        classes = delivery.resolved(self.decisions, self.proposals.classes)
        guesses = delivery.Labels(classes, self.proposals.confidence)
        return delivery.Pile(
            self.decisions, self.known, self.workload.files, guesses, self._rows_of
        )

    @property
    def delivered(self) -> Delivery:
        """Return the labels that an export would write now, and what is proved about them."""
        return self.remembered("delivery", lambda: delivery.deliver(self.pile))

    def doubts(self, classes: np.ndarray) -> np.ndarray:
        """Return the model's chance that each row is not of its class, ignoring its own label."""
        known, solution = self.proposals.known, self.proposals.solution
        assert solution is not None
        columns = known.columns(classes)
        chances = solution.probabilities[np.arange(len(classes)), columns]
        examples = np.flatnonzero(solution.labels >= 0)
        chances[examples] = solution.held_out[np.arange(len(examples)), columns[examples]]
        return 1 - np.where(columns >= 0, chances, 0)

    @contextlib.contextmanager
    def deciding(self) -> Iterator[Ledger]:
        """Lock the session and yield its ledger. The model then learns from what was recorded."""
        with self.lock:
            try:
                yield self.ledger
            finally:
                self.known = self.workload.known(self.decisions)
                self._remembered.clear()
                self.lock.notify_all()

    def release_held(self) -> None:
        """Make final the blind answers that could still be taken back."""
        if self.decisions.held:
            with self.deciding() as ledger:
                ledger.release_held()

    def row_of(self, content: str) -> int:
        """Return the row of the image with this hash of its content."""
        if content not in self.workload.table.row_of:
            raise InputError("That image is not in the pile. Reload the page.")
        return self.workload.table.row_of[content]

    def problem_of(self, row: int) -> str:
        """Return what has become of a row's file since it was embedded, or "" if nothing has."""
        content = self.contents[row]
        picture, pixels = self.workload.table.pictures[row], self.decisions.pixels.get(content)
        return self.changed_files.problem(picture, content, pixels)

    def revision(self, row: int) -> str:
        """Return a mark that changes whenever the decision on a row, or its file, does."""
        touched = self.decisions.touched.get(self.contents[row], 0)
        return f"{touched} {self.known.decided[row]} {self.problem_of(row)}"

    def label_event(self, choices: Mapping[str, Any], wrong: Mapping[str, Any]) -> Event:
        """Return the event that gives images their `choices`, and rejects `wrong` classes."""
        for content in [*choices, *wrong]:
            self.row_of(content)
        labels, classes = self.ledger.numbered(choices, len(self.contents))
        rejected = {}
        for content, number in wrong.items():
            is_class = isinstance(number, int) and 0 <= number < self.decisions.next_number
            if is_class:
                rejected[content] = number
            # Two wrong proposals are enough, and the image is not proposed again.
            if not is_class or content in self.decisions.rejected:
                labels[content] = SKIPPED
        return {"kind": "label", "classes": classes, "labels": labels, "rejected": rejected}

    def label(self, choices: Mapping[str, Any], wrong: Mapping[str, Any] | None = None) -> int:
        """Give images, by content, a class's number or name, `NONE_OF_THESE` or `SKIPPED`."""
        with self.deciding() as ledger:
            return ledger.record(self.label_event(choices, wrong or {}))

    def _leave_out_changed_files(self) -> None:
        """Drop the files that are no longer the images that were labelled, and only those."""
        whole, pixels = self._as_embedded, self.decisions.pixels
        with whole.table.loader.cache.reading_many():
            changed = {
                picture.name
                for picture, row in zip(whole.pile.pictures, whole.pile.rows.tolist(), strict=True)
                if self.changed_files.problem(
                    picture, self.contents[row], pixels.get(self.contents[row])
                )
            }
        if len(changed) == len(whole.pile.pictures):
            raise InputError(
                f"No image of {whole.inputs.unlabeled} is there any more, so no labels were "
                "written. Your decisions are saved: put the images back, and run the command again."
            )
        self.workload = whole.without(changed) if changed else whole
        self._remembered.clear()

    def hash_pixels(self) -> None:
        """Record the pixels' hash of newly decided images, so that a converted file is known."""
        with self.lock:
            table = self.workload.table
            contents = identity.unhashed(self.ledger, table)
        if contents:
            event = identity.as_event(table, contents)
            with self.lock:
                self.ledger.record(event)

    def save(self, out: Path) -> str:
        """Write the files that `ptn label` does, and return the sentence on what is proved."""
        with self._saving:
            self.release_held()
            self.hash_pixels()
            with self.lock:
                self.wait()
                self.require_whole_pile()
                if (solution := self.proposals.solution) is None:
                    raise InputError(self.trouble or "Label images of two classes or more first.")
                self._leave_out_changed_files()
                result = writer.result(self.ledger, self.pile, solution, self.delivered)
            return writer.write(RunRecord(out), self.settings, self.workload, self.solver, result)
