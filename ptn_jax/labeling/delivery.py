"""The labels of a workload: a person's where there are any, and otherwise the model's."""

import os
import unicodedata
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.data.collection import class_order
from ptn_jax.labeling import extension, outputs, report, saved_model
from ptn_jax.labeling.decisions import NONE_OF_THESE, SKIPPED, Decisions, Event, replay
from ptn_jax.labeling.solving import Solution, Solver
from ptn_jax.labeling.workload import Workload
from ptn_jax.methods import priors
from ptn_jax.system import files

UNDECIDED = -1


class Known(NamedTuple):
    """For each row a class's number, `UNDECIDED`, `NONE_OF_THESE` or `SKIPPED`."""

    taught: np.ndarray  # what the model learns from
    decided: np.ndarray  # that, and the judgements of a check that is under way
    names: dict[int, str]

    @property
    def numbers(self) -> list[int]:
        """The classes that have examples, in the order of a solution's columns."""
        present = np.unique(self.taught[self.taught >= 0]).tolist()
        return sorted(present, key=lambda number: class_order(self.names[number]))

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.names[number] for number in self.numbers)

    @property
    def labels(self) -> np.ndarray:
        """As the solver takes them."""
        columns = np.full(max(self.names, default=0) + 2, -1)
        columns[self.numbers] = np.arange(len(self.numbers))
        return columns[self.taught.clip(-1)]

    @property
    def by_person(self) -> np.ndarray:
        return (self.decided >= 0) | (self.decided == NONE_OF_THESE)


def known_labels(workload: Workload, decisions: Decisions) -> Known:
    """A decision outranks an example. Those on images that are gone wait for their return."""
    row_of = workload.table.row_of

    def overlaid(numbers: np.ndarray, labels: dict[str, int]) -> np.ndarray:
        numbers = numbers.copy()
        for content, number in labels.items():
            row = row_of.get(content)
            if row is not None and (number != SKIPPED or row not in workload.given):
                numbers[row] = decisions.resolved(number)
        return numbers

    given = np.full(len(row_of), UNDECIDED)
    for row, name in workload.given.items():
        given[row] = decisions.resolved(decisions.given[name])
    taught = overlaid(given, decisions.labels)
    decided = overlaid(taught, decisions.check.withheld if decisions.check else {})
    return Known(taught, decided, dict(decisions.names))


def known_from(workload: Workload, events: list[Event]) -> Known:
    """Without adding to the log, where --labeled has classes that it doesn't."""
    decisions = replay(events)
    if naming := decisions.naming(workload.inputs.classes):
        decisions.apply(naming)
    return known_labels(workload, decisions)


def shares(prior: Any, classes: tuple[str, ...]) -> np.ndarray | None:
    if isinstance(prior, Mapping):
        prior = {unicodedata.normalize("NFC", name): share for name, share in prior.items()}
    return priors.shares(prior, classes, "--prior")


def _for_each_file(workload: Workload, known: Known, solution: Solution) -> outputs.Labelled:
    rows, contents = workload.pile.rows, list(workload.table.row_of)
    decided, by_person = known.decided[rows], known.by_person[rows]
    # A check's judgement may name a class that the model has no example of yet.
    numbers = known.numbers + np.setdiff1d(decided[decided >= 0], known.numbers).tolist()
    probabilities = np.zeros((len(rows), len(numbers)), np.float32)
    probabilities[:, : len(known.numbers)] = solution.hedged[rows]
    probabilities[by_person] = decided[by_person, None] == numbers
    return outputs.Labelled(
        names=[picture.name for picture in workload.pile.pictures],
        contents=[contents[row] for row in rows],
        classes=[known.names[number] for number in numbers],
        probabilities=probabilities,
        none_of_these=np.where(by_person, decided == NONE_OF_THESE, solution.none_of_these[rows]),
        by_person=by_person,
    )


def _save_model(
    out: Path, workload: Workload, solver: Solver, known: Known, solution: Solution
) -> None:
    model = saved_model.Model(
        encoder=workload.table.encoder,
        rendering=workload.table.rendering,
        perturbations=workload.perturbations,
        classes=known.classes,
        predictor=extension.fit(solver, solution),
    )
    saved_model.save(out, model)


def write(
    out: Path, workload: Workload, solver: Solver, known: Known, solution: Solution, events: int
) -> None:
    """The labels, the model and the report. `events` is how many of a review's they take in."""
    outputs.check_replaceable(out, workload.inputs.labeled)
    pile = os.path.abspath(workload.inputs.unlabeled)
    with ThreadPoolExecutor(1) as pool:  # the model mostly waits for the disk, and the rest doesn't
        saving = pool.submit(_save_model, out, workload, solver, known, solution)
        outputs.write_labels(out, _for_each_file(workload, known, solution), pile, events)
        page = report.render(workload, solver, known.classes, solution)
        saving.result()
    files.write_text(out / outputs.REPORT, page)
