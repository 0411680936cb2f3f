"""This measures the work of a review from no labels to "Done", for the table of docs/review.md.

python -m benchmarks.finishing [TARGET,TARGET [PILE…]]

The peer is logistic regression on the class token, with the smallest margins first. It gets the
same first groups, the same guide and the same check.
"""

import dataclasses
import functools
import sys
import warnings
from typing import Any

import numpy as np

from benchmarks import peers, real_piles, replay
from benchmarks.measuring import as_the_commands_do, print_table
from ptn_jax.labeling.decisions.known import UNDECIDED, Known
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.methods.adaptive.confidence import Indicators
from ptn_jax.review import proposals

TARGETS = "95"
MOST_IMAGES = 3000  # of a larger pile, a random part is reviewed


def by_the_peer(
    points: np.ndarray, solver: Solver, known: Known, prior: Any
) -> proposals.Proposals:
    """Return the proposals of logistic regression, with the smallest margins suggested first."""
    if len(known.numbers) < 2:
        return proposals.propose(solver, known, prior)
    labels = known.labels
    chances = peers.logistic(points, labels).predict_proba(points).astype(np.float32)
    solution = Solution(
        labels, None, chances, 0 * chances[:, 0], chances[labels >= 0], 0, Indicators()
    )
    second, best = np.partition(chances, -2)[:, -2:].T
    rows = np.flatnonzero(known.decided == UNDECIDED)
    smallest_first = rows[np.argsort((best - second)[rows])][: proposals.SUGGESTED]
    return proposals.Proposals(known, solution, *known.guesses(chances), smallest_first)


def _without_some_files(user: replay.Reviewer) -> replay.Effort:
    """Return the further work, once a twentieth of a finished pile has been removed."""
    work, rows = user.session.workload, user.session.workload.pile.rows
    kept = work.pile._replace(rows=rows[np.random.default_rng(0).random(len(rows)) > 0.05])
    user.session.grow(dataclasses.replace(work, pile=kept), user.session.solver)
    user.session.wait()
    return replay.Reviewer(user.api, user.truth, user.judge).finish()


def measure(
    pile: real_piles.Pile, solver: Solver, target: float, *, is_peer: bool
) -> dict[str, float]:
    """Return the work of one review, in percent of the pile."""
    with replay.reviewer(pile.work, solver, pile.truth, seed=0) as user:
        user.ask("target", percent=target)
        user.discover()
        if is_peer:
            user.session.propose = functools.partial(by_the_peer, peers.centred(pile.views[:, 0]))
            user.session.proposals = user.session.propose(solver, user.session.known, None)
            user.session.rounds, user.reached_at = user.session.rounds + 1, 0
        effort, checks = user.finish(), len(user.session.decisions.checks)
        again = _without_some_files(user)
    counts = {
        "reached": effort.reached_at,
        "proved": effort.looked_at,
        "distinct images": effort.distinct,
        "keys": effort.keys,
        "again, after a removal": again.looked_at,
    }
    within = [
        *replay.forecasts_within(effort, factor=2),
        *replay.forecasts_within(again, factor=2),
    ]
    figures = {name: 100 * count / pile.work.files.sum() for name, count in counts.items()} | {
        "checks": checks,
        "forecasts within 2×, %": 100 * np.mean(within),
        "false claims, %": 100 * (effort.was_false or again.was_false),
    }
    print(pile.name, *(f"{x:.1f}" for x in figures.values()), again.forecasts, file=sys.stderr)
    return figures


if __name__ == "__main__":
    as_the_commands_do()
    warnings.simplefilter("ignore")  # the peer's, about convergence
    piles = [real_piles.load(name, most=MOST_IMAGES) for name in sys.argv[2:] or real_piles.NAMES]
    solvers = [Solver([pile.views]) for pile in piles]
    for target in map(float, (sys.argv[1] if len(sys.argv) > 1 else TARGETS).split(",")):
        for who in ("Ours", "The peer"):
            rows = {
                pile.name: measure(pile, solver, target, is_peer=who != "Ours")
                for pile, solver in zip(piles, solvers, strict=True)
            }
            print_table(f"{who}, target {target:g}", rows)
