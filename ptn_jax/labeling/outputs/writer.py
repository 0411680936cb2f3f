"""Writing a workload's labels: a person's where there are any, and otherwise the model's."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ptn_jax.labeling.decisions.events import NONE_OF_THESE
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.inputs.workload import Workload
from ptn_jax.labeling.model import predictor
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.labeling.outputs import label_files, report, saved_model
from ptn_jax.system import files


def _for_each_file(workload: Workload, known: Known, solution: Solution) -> label_files.Labelled:
    rows, contents = workload.pile.rows, list(workload.table.row_of)
    decided, by_person = known.decided[rows], known.by_person[rows]
    # A check's judgement may name a class that the model has no example of yet.
    numbers = known.numbers + np.setdiff1d(decided[decided >= 0], known.numbers).tolist()
    probabilities = np.zeros((len(rows), len(numbers)), np.float32)
    probabilities[:, : len(known.numbers)] = solution.hedged[rows]
    probabilities[by_person] = decided[by_person, None] == numbers
    return label_files.Labelled(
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
        encoder=workload.table.loader.encoder,
        rendering=workload.table.loader.rendering,
        perturbations=workload.perturbations,
        classes=known.classes,
        predictor=predictor.fit(solver, solution),
    )
    saved_model.save(out, model)


def write(
    out: Path, workload: Workload, solver: Solver, known: Known, solution: Solution, events: int
) -> None:
    """The labels, the model and the report. `events` is how many of a review's they take in."""
    label_files.check_replaceable(out, workload.inputs.labeled)
    pile = os.path.abspath(workload.inputs.unlabeled)
    with ThreadPoolExecutor(1) as pool:  # the model mostly waits for the disk, and the rest doesn't
        saving = pool.submit(_save_model, out, workload, solver, known, solution)
        label_files.write_labels(out, _for_each_file(workload, known, solution), pile, events)
        page = report.render(workload, solver, known.classes, solution)
        saving.result()
    files.write_text(out / label_files.REPORT, page)
