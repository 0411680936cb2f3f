"""A plot of each table: curves where the columns are counts of images, and dots elsewhere."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ptn_jax.evaluation.statistics import Score
from ptn_jax.evaluation.study.layout import Sheet
from ptn_jax.system import files

Cells = dict[str, dict[str, Score]]  # by row, then by column


def _limits(cells: Cells) -> tuple[float, float]:
    """Around the means: the interval of a cell with few episodes would flatten all the others."""
    means = [score.accuracy for row in cells.values() for score in row.values()]
    return max(min(means) - 4, 0), min(max(means) + 4, 100)


def _curves(axes: Axes, sheet: Sheet, cells: Cells) -> None:
    counts = sorted({protocol.unlabeled for protocol in sheet.columns.values()})
    for number, (row, scores) in enumerate(cells.items()):
        nudge = 0.025 * (number - len(cells) / 2)
        for kind, style in (("balanced", "o-"), ("distractors", "x--")):
            line = {
                sheet.columns[c].unlabeled: s
                for c, s in scores.items()
                if sheet.columns[c].kind == kind
            }
            axes.errorbar(
                [counts.index(count) + nudge for count in line],
                [s.accuracy for s in line.values()],
                [s.ci95 for s in line.values()],
                fmt=style,
                color=f"C{number}",
                elinewidth=0.6,
                markersize=4,
                label=row if kind == "balanced" else None,
            )
    has_distractors = any(protocol.distractors for protocol in sheet.columns.values())
    axes.set_xticks(range(len(counts)), map(str, counts))
    axes.set_xlabel("Unlabeled images a class" + " (crosses: with distractors)" * has_distractors)
    axes.set_ylim(_limits(cells))
    axes.set_ylabel("Accuracy (%), with 95% interval")


def _dots(axes: Axes, sheet: Sheet, cells: Cells) -> None:
    for number, column in enumerate(sheet.columns):
        scores = [row[column] for row in cells.values()]
        places = np.arange(len(scores)) + 0.2 * (number - (len(sheet.columns) - 1) / 2)
        if sheet.is_time:
            axes.semilogx([s.seconds.mean() for s in scores], places, "o", label=column)
        else:
            axes.errorbar(
                [s.accuracy for s in scores],
                places,
                xerr=[s.ci95 for s in scores],
                fmt="o",
                label=column,
            )
    axes.set_yticks(range(len(cells)), cells)
    axes.invert_yaxis()
    if not sheet.is_time:
        axes.set_xlim(_limits(cells))
    axes.set_xlabel("Seconds" if sheet.is_time else "Accuracy (%), with 95% interval")


def write(path: Path, sheet: Sheet, cells: Cells) -> None:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    accuracies = {
        row: scores for row, scores in cells.items() if scores and not sheet.rows[row].minus
    }
    (_dots if sheet.name in ("comparison", "ablation", "time") else _curves)(
        axes, sheet, accuracies
    )
    axes.grid(alpha=0.3)
    figure.suptitle(sheet.title, fontsize=10)
    figure.legend(loc="outside right center", fontsize=9, frameon=False)
    with files.atomic(path) as draft:
        figure.savefig(draft, format="png", dpi=110)
