"""This module saves a run's result: the labels, the model, the report and any certificate."""

import os
import secrets
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptn_jax.labeling.decisions.delivery import Delivery, Pile
from ptn_jax.labeling.decisions.events import NONE_OF_THESE
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.inputs.listing import Inputs
from ptn_jax.labeling.model import predictor
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.labeling.run_folder import (
    certificate,
    label_files,
    publishing,
    report,
    saved_model,
    suspects,
)
from ptn_jax.labeling.run_folder.contents import Delivered, LabelledItem, Origin, Settings
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.threads import holding_cores
from ptn_jax.system import files


class Result(NamedTuple):
    """A result holds all that is to be written, as it stood at one moment."""

    known: Known
    solution: Solution
    delivered: Delivery
    certificate: certificate.Certificate | None
    events: int  # of a review's, that the labels take in


def result(ledger: Ledger, pile: Pile, solution: Solution, delivered: Delivery) -> Result:
    """Return the result to write, with its certificate if a check proves anything."""
    proof = certificate.of(ledger.decisions, delivered, pile.files)
    return Result(
        pile.known, solution, delivered, proof, len(ledger.events) if ledger.is_kept else 0
    )


def _probabilities(known: Known, solution: Solution, delivered: Delivery) -> np.ndarray:
    """Return the model's probabilities, changed to agree with a person's or a check's label."""
    chances, columns = (
        known.allowed(solution.hedged).astype(np.float32),
        known.columns(delivered.classes),
    )
    if delivered.is_frozen:
        rows = np.flatnonzero(columns >= 0)
        is_best = columns[rows, None] == np.arange(chances.shape[1])
        confidence = delivered.confidence[rows, None]
        others = (chances[rows] + 1e-9) * ~is_best
        others *= (1 - confidence) / others.sum(1, keepdims=True)
        # Where the newest model prefers another class, the rest is spread evenly.
        even = (1 - confidence) / (chances.shape[1] - 1)
        others = np.where(others.max(1, keepdims=True) < confidence, others, even)
        chances[rows] = np.where(is_best, confidence, np.minimum(others, 0.999 * confidence))
    chances[known.by_person] = columns[known.by_person, None] == np.arange(chances.shape[1])
    return chances


def _for_each_file(workload: Workload, result: Result) -> Iterator[LabelledItem]:
    (known, solution, delivered, *_), rows = result, workload.pile.rows
    none_of_these = np.where(
        known.by_person, known.decided == NONE_OF_THESE, solution.none_of_these
    )
    contents = list(workload.table.row_of)
    return label_files.items_of(
        pictures=workload.pile.pictures,
        contents=[contents[row] for row in rows],
        classes=known.classes,
        probabilities=_probabilities(known, solution, delivered)[rows],
        none_of_these=none_of_these[rows],
        by_person=known.by_person[rows],
    )


def _save_model(path: Path, workload: Workload, solver: Solver, result: Result) -> None:
    model = saved_model.SavedModel(
        encoder=workload.table.loader.encoder,
        rendering=workload.table.loader.rendering,
        perturbations=workload.perturbations,
        classes=result.known.classes,
        predictor=predictor.fit(solver, result.solution),
        recipe=None if workload.texts else Recipe(),
    )
    saved_model.save(path, model)


def _origin(inputs: Inputs) -> Origin:
    root = inputs.unlabeled
    return Origin(
        pile=os.path.abspath(root),
        parts=[os.path.relpath(pile, root) for pile in inputs.piles] if inputs.piles[1:] else [],
        labeled=[os.path.abspath(source) for source in inputs.sources],
        layout=list(inputs.layout),
    )


def write(
    record: RunRecord, settings: Settings, workload: Workload, solver: Solver, result: Result
) -> str:
    """Put a result into the record, publish it, and return any claim that holds for its labels."""
    out, items = record.out, list(_for_each_file(workload, result))
    publishing.check_replaceable(record)
    replaced_files, last = publishing.present_hashes(out), record.delivered()
    # A certificate stays for as long as its labels do.
    certified = last.certificate if last else None
    if result.certificate:
        certified = certificate.as_text(result.certificate, items)
    claim = certificate.claim_for(certified, items)
    model = (out / saved_model.PLACE).with_name(
        publishing.WAITING_MODELS.format(secrets.token_hex(8))
    )
    try:
        # The model is saved while the report is made, and BLAS's threads would be in the way.
        with holding_cores(), ThreadPoolExecutor(1) as pool:
            saving = pool.submit(_save_model, model, workload, solver, result)
            page = report.render(workload, solver, *result[:4], claim)
            saving.result()
    except BaseException:
        files.remove(model)
        raise
    ranked = (
        suspects.rows(workload, result.known, result.solution) if workload.inputs.is_audit else None
    )
    delivered = Delivered(
        classes=result.known.classes,
        origin=_origin(workload.inputs),
        events=result.events,
        certificate=certified if claim else None,
        report=page,
        suspects=ranked,
    )
    record.deliver(
        settings, delivered, items, waiting_model=model.name, replaced_files=replaced_files
    )
    publishing.publish(record)
    return claim
