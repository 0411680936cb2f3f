"""What the model makes of the labels at one moment."""

from typing import Any, NamedTuple

import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.known import UNDECIDED, Known
from ptn_jax.labeling.model import diagnosis
from ptn_jax.labeling.model.diagnosis import Diagnosis
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.labeling.model.suggestions import worth_labelling
from ptn_jax.methods import priors

_SUGGESTED = 144  # several pages, so that the next one is there while the model catches up


class Proposals(NamedTuple):
    """With a row for each image."""

    known: Known
    solution: Solution | None  # there is none with under two classes
    classes: np.ndarray  # by number, or `UNDECIDED`
    confidence: np.ndarray
    suggested: np.ndarray = np.zeros(0, int)
    diagnosis: Diagnosis | None = None


def none(known: Known) -> Proposals:
    return Proposals(
        known, None, np.full(len(known.taught), UNDECIDED), np.zeros(len(known.taught))
    )


def shares(prior: Any, classes: tuple[str, ...]) -> np.ndarray | None:
    """A prior applies once the classes are the ones that it names."""
    try:
        return priors.shares(prior, classes, "--prior")
    except InputError:
        return None


def propose(solver: Solver, known: Known, prior: Any) -> Proposals:
    found, is_open = none(known), known.decided == UNDECIDED
    if len(known.numbers) >= 2:
        solution = solver.solve(known.labels, shares(prior, known.classes))
        classes = np.array(known.numbers)[solution.probabilities.argmax(1)]
        found = Proposals(known, solution, classes, solution.hedged.max(1))
        found = found._replace(diagnosis=diagnosis.of(solution))
    suggested = worth_labelling(solver, found.solution, ~is_open, is_open, _SUGGESTED)
    return found._replace(suggested=suggested)
