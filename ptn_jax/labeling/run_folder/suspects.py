"""This module makes `suspects.csv`: the given labels that look wrong, the likeliest first."""

from pathlib import Path

from ptn_jax.data.tables import text_tables
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.model import diagnosis
from ptn_jax.labeling.model.solver import Solution

NAME = "suspects.csv"
HEADER = ["path", "label", "likelier", "chance_of_label", "chance_of_likelier"]


def rows(workload: Workload, known: Known, solution: Solution) -> list[list[str]]:
    """Return a row for each file whose label is doubted, and was not confirmed in a review."""
    ranked = [suspect for suspect in diagnosis.doubted(solution) if not known.looks[suspect.row]]
    paths: dict[int, list[str]] = {suspect.row: [] for suspect in ranked}
    for picture, row in zip(workload.pile.pictures, workload.pile.rows.tolist(), strict=True):
        if row in paths:
            paths[row].append(picture.name)
    classes = known.classes
    return [
        [path, classes[given], classes[likelier], *(f"{chance:.4f}" for chance in chances)]
        for row, given, likelier, *chances in ranked
        for path in paths[row]
    ]


def has_labels(path: Path, labels: dict[str, str]) -> bool:
    """Return whether a table is one of suspects in which each path still has its label."""
    header, *cells = text_tables.exact_rows(path.read_bytes())
    return header == HEADER and all(
        len(row) == len(header)
        and labels.get(text_tables.unescaped(row[0])) == text_tables.unescaped(row[1])
        for row in cells
    )
