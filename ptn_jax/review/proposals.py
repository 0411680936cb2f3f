"""This module asks the model to propose a label for every image, from the labels so far."""

from typing import Any, NamedTuple

import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.known import UNDECIDED, Known
from ptn_jax.labeling.model import diagnosis, naming
from ptn_jax.labeling.model.diagnosis import Diagnosis
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.labeling.model.suggestions import worth_labelling
from ptn_jax.methods import priors

SUGGESTED = 144  # These fill several pages, so the next is ready while the model catches up.


class Proposals(NamedTuple):
    """Proposals are the model's class and confidence for each row, from the labels in `known`."""

    known: Known
    solution: Solution | None  # It is None until two classes have images.
    classes: np.ndarray  # by number, or `UNDECIDED`
    confidence: np.ndarray
    suggested: np.ndarray = np.zeros(0, int)
    diagnosis: Diagnosis | None = None

    def follow(self, known: Known, prior: Any) -> bool:
        """Return whether these labels would give the same proposals.

        The classes' names matter only with a prior, which gives its shares by name.
        """
        then = self.known
        has_labels = np.array_equal(then.decided, known.decided) and then.rejected == known.rejected
        return (
            has_labels
            and all(map(np.array_equal, then.texts.values(), known.texts.values()))
            and then.numbers == known.numbers
            and (not prior or then.names == known.names)
        )


def none(known: Known) -> Proposals:
    """Return proposals that leave every row undecided."""
    return Proposals(
        known, None, np.full(len(known.decided), UNDECIDED), np.zeros(len(known.decided))
    )


def shares(prior: Any, known: Known) -> tuple[np.ndarray | None, str | None]:
    """Return the prior's class shares, or else the reason why they don't fit the classes yet."""
    try:
        return priors.shares(prior, known.classes, "it"), None
    except InputError as error:
        return None, f"--prior is not in use: {error}"


def of_solution(known: Known, solution: Solution) -> Proposals:
    """Return the proposals that a solution makes, with no rows suggested yet."""
    classes, confidence = known.guesses(solution.hedged)
    return Proposals(known, solution, classes, confidence, diagnosis=diagnosis.of(solution))


def propose(solver: Solver, known: Known, prior: Any) -> Proposals:
    """Solve for these labels, and return the proposals with the rows most worth labelling."""
    proposed, is_open = none(known), known.decided == UNDECIDED
    if len(known.numbers) >= 2:
        solution = naming.solve(solver, known.labels, shares(prior, known)[0], known.text_vectors)
        proposed = of_solution(known, solution)
    suggested = worth_labelling(solver, proposed.solution, ~is_open, is_open, SUGGESTED)
    return proposed._replace(suggested=suggested)
