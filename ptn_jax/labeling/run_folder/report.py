"""This module renders `report.html`, a self-contained page that doesn't grow with the pile."""

import base64
import collections
from typing import Any

import jinja2
import numpy as np

from ptn_jax.data.left_out import Remark
from ptn_jax.errors import counted
from ptn_jax.labeling.decisions.delivery import Delivery
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.model import diagnosis
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.labeling.model.suggestions import worth_labelling
from ptn_jax.labeling.run_folder.certificate import Certificate

_PER_SECTION = 16
_IN_CLASSES = 480  # thumbnails over all classes
_ON_MAP = 600
_SKIPPED_FOR_A_REASON = 1000
_PERPLEXITY, _TSNE_STEPS = 30, 400
_EXAMPLES_ON_MAP = 100
_WORTH_A_LOOK = 0.3  # of "none of these", though not yet likely


def _positions(points: np.ndarray) -> np.ndarray:
    """Return two coordinates from 0 to 1 for each point, by t-SNE if there are enough to map."""
    if len(points) > 10 and points.std(0).max() > 1e-4:
        from sklearn.manifold import TSNE  # It is slow to import.

        perplexity = min(_PERPLEXITY, len(points) // 3)
        tsne = TSNE(perplexity=perplexity, max_iter=_TSNE_STEPS, random_state=0)
        points = tsne.fit_transform(np.pad(points.astype(np.float32), ((0, 0), (0, 1))))
    plane = np.pad(points, ((0, 0), (0, 1)))[:, :2]
    return (plane - plane.min(0)) / np.ptp(plane, axis=0).clip(1e-9)


def _map(names: list[str], solver: Solver, solution: Solution) -> list[dict[str, Any]]:
    shuffled = np.random.default_rng(0).permutation(len(names))
    is_example = solution.labels[shuffled] >= 0
    # The examples come last, so that they are drawn on top.
    rows = np.r_[shuffled[~is_example][:_ON_MAP], shuffled[is_example][:_EXAMPLES_ON_MAP]]
    positions = _positions(np.asarray(solver.geometries[solution.best_geometry].smoothed[rows]))
    return [
        {
            "x": x,
            "y": y,
            "label": solution.probabilities[row].argmax(),
            "name": names[row],
            "is_example": solution.labels[row] >= 0,
        }
        for row, (x, y) in zip(rows, positions, strict=True)
    ]


def _by_class(surest_first: np.ndarray, best: np.ndarray, classes: int) -> list[np.ndarray]:
    each = int(np.clip(_IN_CLASSES // classes, 1, 24))
    members = (surest_first[best[surest_first] == label] for label in range(classes))
    return [
        rows[np.linspace(0, len(rows) - 1, min(each, len(rows))).astype(int)] for rows in members
    ]


def _first_of_each_reason(skipped: list[Remark]) -> list[Remark]:
    by_reason = collections.defaultdict(list)
    for remark in skipped:
        by_reason[remark.reason].append(remark)
    shown = []
    for reason, alike in by_reason.items():
        more = len(alike) - _SKIPPED_FOR_A_REASON
        shown += alike[:_SKIPPED_FOR_A_REASON] + (
            [Remark(f"{more:,} more", reason)] if more > 0 else []
        )
    return shown


def render(
    workload: Workload,
    solver: Solver,
    known: Known,
    solution: Solution,
    delivered: Delivery,
    proof: Certificate | None,
    claim: str,
) -> str:
    """Return the report's HTML. `proof` is any new certificate, and `claim` its sentence."""
    classes = known.classes
    table, is_free = workload.table, ~known.by_person
    names, contents = [picture.name for picture in table.pictures], list(table.row_of)
    best, confidence = known.columns(delivered.classes), delivered.confidence
    free, findings = np.flatnonzero(is_free), diagnosis.of(solution)
    surest_first = free[np.argsort(-confidence[free], kind="stable")]
    strangest_first = free[np.argsort(-solution.none_of_these[free], kind="stable")]
    outliers = strangest_first[solution.none_of_these[strangest_first] > _WORTH_A_LOOK]
    sections = {
        "suggested": worth_labelling(solver, solution, ~is_free, is_free, _PER_SECTION),
        "suspect": np.array([suspect.row for suspect in findings.suspects[:_PER_SECTION]], int),
        "doubtful": surest_first[::-1][:_PER_SECTION],
        "strange": outliers[:_PER_SECTION],
    }
    # A class that a person labelled whole has no image of the model's, and is shown all the same.
    has_files = np.isin(best, best[workload.files > 0])
    shown = np.flatnonzero((workload.files > 0) | ~has_files)
    by_class = _by_class(shown[np.argsort(-confidence[shown], kind="stable")], best, len(classes))

    def card(row: int) -> dict[str, Any]:
        jpeg = table.loader.thumbnail(table.pictures[row], contents[row])
        return {
            "name": names[row],
            "label": classes[best[row]] if best[row] >= 0 else "",
            "confidence": float(confidence[row]),
            "thumbnail": "data:image/jpeg;base64," + base64.b64encode(jpeg).decode(),
        }

    loader = jinja2.PackageLoader("ptn_jax.labeling.run_folder", "page")
    environment = jinja2.Environment(loader=loader, autoescape=True)
    environment.filters["card"] = card
    return environment.get_template("report.html").render(
        **sections,
        by_class=by_class,
        classes=classes,
        counts=np.bincount(best[workload.pile.rows] + 1, minlength=len(classes) + 1)[1:].tolist(),
        findings=findings.sentences(classes, names, claim),
        intervals={size["label"]: size["interval"] for size in proof["classes"]} if proof else {},
        total=len(workload.pile.rows),
        strange_count=len(outliers),
        points=_map(names, solver, solution),
        skipped=_first_of_each_reason(workload.skipped),
        skipped_count=len(workload.skipped),
        amount=counted(len(workload.pile.rows), workload.inputs.noun),
        notes=workload.notes,
    )
