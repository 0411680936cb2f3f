"""This module makes `suspects.csv`: the given labels that look wrong, the likeliest first."""

from collections.abc import Sequence
from pathlib import Path

from ptn_jax.data.boxes import CORNER_NAMES
from ptn_jax.data.tables import text_tables
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.model import diagnosis
from ptn_jax.labeling.model.solver import Solution
from ptn_jax.labeling.run_folder.label_files import box_cells

NAME = "suspects.csv"
_HEADER = ["path", "label", "likelier", "chance_of_label", "chance_of_likelier"]


def header(ranked: Sequence[Sequence[str]]) -> list[str]:
    """Return the header for these rows, which has a box's corners if they have them."""
    return [*_HEADER, *CORNER_NAMES][: len(ranked[0])] if ranked else _HEADER


def rows(workload: Workload, known: Known, solution: Solution) -> list[list[str]]:
    """Return a row for each file whose label is doubted, and was not confirmed in a review."""
    ranked = [suspect for suspect in diagnosis.doubted(solution) if not known.looks[suspect.row]]
    copies: dict[int, list[Picture]] = {suspect.row: [] for suspect in ranked}
    for picture, row in zip(workload.pile.pictures, workload.pile.rows.tolist(), strict=True):
        if row in copies:
            copies[row].append(picture)
    classes, has_boxes = known.classes, any(p.box for p in workload.pile.pictures)
    return [
        [picture.path, classes[given], classes[likelier], *(f"{chance:.4f}" for chance in chances)]
        + (box_cells(picture.box)[: len(CORNER_NAMES)] if has_boxes else [])
        for row, given, likelier, *chances in ranked
        for picture in copies[row]
    ]


def has_labels(path: Path, labels: dict[str, str]) -> bool:
    """Return whether a table is one of suspects in which each picture still has its label."""
    first, *cells = text_tables.exact_rows(path.read_bytes())

    def has_its_label(row: list[str]) -> bool:
        corners = ",".join(filter(None, row[len(_HEADER) :]))
        name = text_tables.unescaped(row[0]) + (f" [{corners}]" if corners else "")
        return len(row) == len(first) and labels.get(name) == text_tables.unescaped(row[1])

    return first == header(cells) and all(map(has_its_label, cells))
