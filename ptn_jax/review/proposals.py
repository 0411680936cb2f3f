"""What the model makes of the labels at one moment."""

from typing import Any, NamedTuple

import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.known import UNDECIDED, Known
from ptn_jax.labeling.model import diagnosis, naming
from ptn_jax.labeling.model.diagnosis import Diagnosis
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.labeling.model.suggestions import worth_labelling
from ptn_jax.methods import priors

SUGGESTED = 144  # several pages, so that the next one is there while the model catches up


class Proposals(NamedTuple):
    """With a row for each image."""

    known: Known
    solution: Solution | None  # there is none with under two classes
    classes: np.ndarray  # by number, or `UNDECIDED`
    confidence: np.ndarray
    suggested: np.ndarray = np.zeros(0, int)
    diagnosis: Diagnosis | None = None

    def follow(self, known: Known, prior: Any) -> bool:
        """Whether they would be the same for these labels. A class's name decides its prior."""
        then = self.known
        has_labels = np.array_equal(then.decided, known.decided) and then.rejected == known.rejected
        return (
            has_labels
            and all(map(np.array_equal, then.texts.values(), known.texts.values()))
            and then.numbers == known.numbers
            and (not prior or then.names == known.names)
        )


def none(known: Known) -> Proposals:
    return Proposals(
        known, None, np.full(len(known.decided), UNDECIDED), np.zeros(len(known.decided))
    )


def shares(prior: Any, known: Known) -> tuple[np.ndarray | None, str | None]:
    """A prior applies once the classes are the ones that it names. Until then, the reason."""
    try:
        return priors.shares(prior, known.classes, "it"), None
    except InputError as error:
        return None, f"--prior is not in use: {error}"


def of_solution(known: Known, solution: Solution) -> Proposals:
    found = Proposals(known, solution, *known.guesses(solution.hedged))
    return found._replace(diagnosis=diagnosis.of(solution))


def propose(solver: Solver, known: Known, prior: Any) -> Proposals:
    found, is_open = none(known), known.decided == UNDECIDED
    if len(known.numbers) >= 2:
        solution = naming.solve(solver, known.labels, shares(prior, known)[0], known.text_vectors)
        found = of_solution(known, solution)
    suggested = worth_labelling(solver, found.solution, ~is_open, is_open, SUGGESTED)
    return found._replace(suggested=suggested)
