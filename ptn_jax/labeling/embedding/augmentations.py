"""This module runs `--transfer`, the paper's contrastive transfer in closed form.

It chooses the perturbations and embeds what they give. The solver averages an image's
augmentations, and shrinks the directions in which they differ.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ptn_jax.data.images.perturbation import Perturbation
from ptn_jax.errors import InputError
from ptn_jax.labeling.embedding.view_table import ViewTable
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.methods.adaptive import views
from ptn_jax.numerics.points import sample_rows
from ptn_jax.system.messages import say

CROPS = tuple(Perturbation(seed) for seed in (1, 2, 3))

_LEAST_PROBED, _MOST_PROBED = 60, 200
_MOST_COMPARED = 20_000
_NEIGHBOURS = 5
# Of the labels that survive a plain crop, the share that must survive a turn or a mirror, and a
# change of colour. A turn changes the features much more, even where it keeps the class.
_LEAST_SURVIVING_A_TURN, _LEAST_SURVIVING_JITTER = 0.5, 0.8
_LEAST_OF_A_CLASS, _MOST_TAKEN_BY_ANOTHER = 6, 0.7


def _views_of(
    table: ViewTable, rows: Iterable[int], perturbation: Perturbation, title: str
) -> np.ndarray:
    all_contents = list(table.row_of)
    contents = [all_contents[row] for row in rows]
    pictures = [table.pictures[table.row_of[content]] for content in contents]
    loader = dataclasses.replace(table.loader, perturbation=perturbation)
    changed = ViewTable(loader, len(pictures))
    embedded = changed.add(pictures, title)
    if changed.row_of.keys() != set(contents):
        name, reason = (*embedded.skipped, ("A file", "it is another image now"))[0]
        raise InputError(f"{name} changed during the transfer: {reason}. Run the command again.")
    changed.arrange(contents)
    return changed.views


def perturbed_views(table: ViewTable, perturbations: Sequence[Perturbation]) -> list[np.ndarray]:
    """Return every row's views under each perturbation. They are cached, so a transfer resumes."""
    return [
        _views_of(
            table,
            range(len(table.pictures)),
            perturbation,
            f"transfer {number}/{len(perturbations)}",
        )
        for number, perturbation in enumerate(perturbations, 1)
    ]


def _relabelling(
    table: ViewTable, solver: Solver, solution: Solution, rows: np.ndarray
) -> Callable[[Perturbation], np.ndarray]:
    """Return a function from a perturbation to the labels that `rows` get under it.

    Each row takes the label of its nearest neighbours other than itself.
    """
    compared = sample_rows(len(solution.labels), _MOST_COMPARED)
    points = solver.geometries[solution.best_geometry].points[compared]
    projection = solver.learned.to_points(solution.best_geometry)

    def labels(perturbation: Perturbation) -> np.ndarray:
        changed = _views_of(table, rows, perturbation, "testing a change")
        centred = projection._replace(centres=views.normalized(changed).mean(0)[None])
        likeness = np.where(rows[:, None] == compared, -1, centred([changed]) @ points.T)
        nearest = compared[np.argsort(-likeness)[:, :_NEIGHBOURS]]
        return solution.probabilities[nearest].sum(1).argmax(1)

    return labels


def _keeps_classes(
    before: np.ndarray, cropped: np.ndarray, after: np.ndarray, least: float
) -> bool:
    """Return whether labels survive a change well above chance, and no class becomes another."""
    chance = ((np.bincount(before) / len(before)) ** 2).sum()
    if (after == before).mean() - chance < least * ((cropped == before).mean() - chance):
        return False
    for label in np.unique(before):
        became = after[(before == label) & (cropped == label)]
        others = np.bincount(became[became != label], minlength=1)
        is_taken_over = others.max() >= _MOST_TAKEN_BY_ANOTHER * len(became)
        if len(became) >= _LEAST_OF_A_CLASS and is_taken_over:
            return False
    return True


def choose(table: ViewTable, solver: Solver, solution: Solution) -> tuple[Perturbation, ...]:
    """Return three crops, each with any turn, mirror and jitter that keeps a sample's classes."""
    count = len(solution.labels)
    rows = sample_rows(count, int(np.clip(count // 5, _LEAST_PROBED, _MOST_PROBED)))
    relabelled = _relabelling(table, solver, solution, rows)
    before, cropped = solution.probabilities[rows].argmax(1), relabelled(CROPS[0])

    def is_safe(perturbation: Perturbation, least: float = _LEAST_SURVIVING_A_TURN) -> bool:
        return _keeps_classes(before, cropped, relabelled(perturbation), least)

    first, second, third = CROPS
    wishes = {
        first: [first._replace(turns=1)],
        second: [second._replace(turns=2, mirror=True), second._replace(mirror=True)],
        third: [third._replace(turns=3)],
    }
    chosen = [next(filter(is_safe, wished), crop) for crop, wished in wishes.items()]
    if is_safe(first._replace(jitter=True), _LEAST_SURVIVING_JITTER):
        chosen[0] = chosen[0]._replace(jitter=True)
    return tuple(chosen)


def adapt(workload: Workload, labels: np.ndarray) -> None:
    """Add augmentations to the workload. With under two classes of examples, they only crop."""
    perturbations = CROPS
    # The classes are numbered again, since some may have a name and no example.
    labels = np.unique(np.r_[-1, labels], return_inverse=True)[1][1:] - 1
    if labels.max() >= 1:
        solver = Solver(workload.augmented, labels.max() + 1)
        perturbations = choose(workload.table, solver, solver.solve(labels))
    changes = {
        "turned": any(p.turns for p in perturbations),
        "mirrored": any(p.mirror for p in perturbations),
        "changed in colour": any(p.jitter for p in perturbations),
    }
    how = ", ".join(["cropped", *(change for change, is_used in changes.items() if is_used)])
    say(f"The transfer embeds three small crops of each image: {how}.")
    workload.perturbations = perturbations
    workload.augmented = [workload.table.views, *perturbed_views(workload.table, perturbations)]
