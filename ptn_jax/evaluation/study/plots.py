"""This module plots each table: as curves where the columns count images, and otherwise as dots."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ptn_jax.evaluation.statistics import Score
from ptn_jax.evaluation.study.layout import Sheet
from ptn_jax.system import files

Cells = dict[str, dict[str, Score]]  # by row, then by column


def _limits(cells: Cells) -> tuple[float, float]:
    """Return the range of the accuracy axis. It ignores the intervals, since some are very wide."""
    means = [score.accuracy for row in cells.values() for score in row.values()]
    return max(min(means) - 4, 0), min(max(means) + 4, 100)


def _curves(axes: Axes, sheet: Sheet, cells: Cells) -> None:
    """Draw each method's accuracy against the number of unlabeled images."""
    counts = sorted({protocol.unlabeled for protocol in sheet.columns.values()})
    for number, (row, scores) in enumerate(cells.items()):
        nudge = 0.025 * (number - len(cells) / 2)
        for kind, style in (("balanced", "o-"), ("distractors", "x--")):
            line = {
                sheet.columns[column].unlabeled: score
                for column, score in scores.items()
                if sheet.columns[column].kind == kind
            }
            axes.errorbar(
                [counts.index(count) + nudge for count in line],
                [score.accuracy for score in line.values()],
                [score.ci95 for score in line.values()],
                fmt=style,
                color=f"C{number}",
                elinewidth=0.6,
                markersize=4,
                label=row if kind == "balanced" else None,
            )
    has_distractors = any(protocol.distractors for protocol in sheet.columns.values())
    axes.set_xticks(range(len(counts)), map(str, counts))
    note = " (crosses: with distractors)" if has_distractors else ""
    axes.set_xlabel(f"Unlabeled images a class{note}")
    axes.set_ylim(_limits(cells))
    axes.set_ylabel("Accuracy (%), with 95% interval")


def _dots(axes: Axes, sheet: Sheet, cells: Cells) -> None:
    """Draw each method's accuracy or time as a row of dots, one for each column."""
    for number, column in enumerate(sheet.columns):
        scores = [row[column] for row in cells.values()]
        places = np.arange(len(scores)) + 0.2 * (number - (len(sheet.columns) - 1) / 2)
        if sheet.is_time:
            axes.semilogx([score.seconds.mean() for score in scores], places, "o", label=column)
        else:
            axes.errorbar(
                [score.accuracy for score in scores],
                places,
                xerr=[score.ci95 for score in scores],
                fmt="o",
                label=column,
            )
    axes.set_yticks(range(len(cells)), cells)
    axes.invert_yaxis()
    if not sheet.is_time:
        axes.set_xlim(_limits(cells))
    axes.set_xlabel("Seconds" if sheet.is_time else "Accuracy (%), with 95% interval")


def write(path: Path, sheet: Sheet, cells: Cells) -> None:
    """Write a table's plot as a PNG, without its rows of paired differences."""
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    accuracies = {
        row: scores for row, scores in cells.items() if scores and not sheet.rows[row].minus
    }
    draw = _dots if sheet.name in ("comparison", "ablation", "time") else _curves
    draw(axes, sheet, accuracies)
    axes.grid(alpha=0.3)
    figure.suptitle(sheet.title, fontsize=10)
    figure.legend(loc="outside right center", fontsize=9, frameon=False)
    with files.atomic(path) as draft:
        figure.savefig(draft, format="png", dpi=110)
