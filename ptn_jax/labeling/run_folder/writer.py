"""Writing an output folder: the labels, the model, the report and any certificate, all or none."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptn_jax.labeling.decisions.delivery import Delivery, Pile
from ptn_jax.labeling.decisions.events import NONE_OF_THESE
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.inputs import origin, written
from ptn_jax.labeling.model import predictor
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.labeling.run_folder import certificate, label_files, report, saved_model, suspects
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.threads import holding_cores
from ptn_jax.system import files, paths

REPORT = "report.html"

_is_report = paths.starts_with(rb"\s*<!DOCTYPE html>.*<title>[\d,]+ labelled images</title>")


class Result(NamedTuple):
    """All that is written, as it stood at one moment."""

    known: Known
    solution: Solution
    delivered: Delivery
    certificate: certificate.Certificate | None
    events: int  # of a review's, that the labels take in


def result(ledger: Ledger, pile: Pile, solution: Solution, delivered: Delivery) -> Result:
    proof = certificate.of(ledger.decisions, delivered, pile.files)
    return Result(pile.known, solution, delivered, proof, len(ledger.events) * ledger.is_kept)


def check_replaceable(out: Path, labeled: Sequence[Path] = ()) -> None:
    """Refuse a folder in which a user's own files would be replaced."""

    def is_our_csv(path: Path) -> bool:
        has_lost_its_twin = (out / saved_model.PLACE).exists() and not (
            out / written.JSONL
        ).exists()
        if has_lost_its_twin and not any(map(path.samefile, labeled)):
            return label_files.is_csv(path)
        return label_files.is_unedited(path)

    recognisers = {
        written.JSONL: label_files.is_jsonl,
        label_files.CSV: is_our_csv,
        REPORT: _is_report,
        suspects.NAME: suspects.is_unedited,
        certificate.NAME: certificate.is_ours,
        origin.PLACE: origin.is_ours,
        saved_model.PLACE: saved_model.is_ours,
    }
    for name, recogniser in recognisers.items():
        paths.check_replaceable(out / str(name), recogniser)


def _probabilities(known: Known, solution: Solution, delivered: Delivery) -> np.ndarray:
    """The model's, except where a person or a check has given the label and its confidence."""
    found, columns = (
        known.allowed(solution.hedged).astype(np.float32),
        known.columns(delivered.classes),
    )
    if delivered.is_frozen:
        rows = np.flatnonzero(columns >= 0)
        is_best = columns[rows, None] == np.arange(found.shape[1])
        confidence = delivered.confidence[rows, None]
        others = (found[rows] + 1e-9) * ~is_best
        others *= (1 - confidence) / others.sum(1, keepdims=True)
        # Where the newest model prefers another class, the rest is spread evenly.
        even = (1 - confidence) / (found.shape[1] - 1)
        others = np.where(others.max(1, keepdims=True) < confidence, others, even)
        found[rows] = np.where(is_best, confidence, np.minimum(others, 0.999 * confidence))
    found[known.by_person] = columns[known.by_person, None] == np.arange(found.shape[1])
    return found


def _for_each_file(workload: Workload, result: Result) -> label_files.Labelled:
    (known, solution, delivered, *_), rows = result, workload.pile.rows
    none_of_these = np.where(
        known.by_person, known.decided == NONE_OF_THESE, solution.none_of_these
    )
    contents = list(workload.table.row_of)
    return label_files.Labelled(
        names=[picture.name for picture in workload.pile.pictures],
        contents=[contents[row] for row in rows],
        classes=known.classes,
        probabilities=_probabilities(known, solution, delivered)[rows],
        none_of_these=none_of_these[rows],
        by_person=known.by_person[rows],
    )


def _save_model(out: Path, workload: Workload, solver: Solver, result: Result) -> None:
    model = saved_model.Model(
        encoder=workload.table.loader.encoder,
        rendering=workload.table.loader.rendering,
        perturbations=workload.perturbations,
        classes=result.known.classes,
        predictor=predictor.fit(solver, result.solution),
        recipe=None if workload.texts else Recipe(),
    )
    saved_model.save(out, model)


def write(out: Path, workload: Workload, solver: Solver, result: Result) -> str:
    """Returns the certificate's claim, if there is one."""
    check_replaceable(out, workload.inputs.labeled)
    labelled, proof = _for_each_file(workload, result), result.certificate
    # A certificate stays for as long as its labels do.
    claim = proof["claim"] if proof else certificate.claim_for(out, labelled.rows())
    # The model is saved beside the rest, and BLAS's threads would be in the way of both.
    with files.together(out) as draft, holding_cores(), ThreadPoolExecutor(1) as pool:
        saving = pool.submit(_save_model, draft, workload, solver, result)
        header = label_files.HEADER + ["decided_by"] * bool(result.events)
        label_files.write_table(draft / label_files.CSV, header, labelled.rows())
        label_files.write_jsonl(draft / written.JSONL, labelled)
        origin.write(draft, workload.inputs.origin._replace(decisions=result.events))
        page = report.render(
            workload, solver, result.known, result.solution, result.delivered, proof, claim
        )
        files.write_text(draft / REPORT, page)
        if proof:
            certificate.write(draft, proof, labelled.rows())
        if workload.inputs.is_audit:
            suspects.write(draft, suspects.rows(workload, result.known, result.solution))
        saving.result()
        written.keep(out)
        files.remove(out / suspects.NAME)
        if proof or not claim:
            certificate.retire(out, successor=draft / certificate.NAME)
    return claim
