"""The work of finishing a pile, from no labels to "Done": the table of docs/review.md.

python -m benchmarks.finishing [TARGET,TARGET [PILE…]]

The peer is logistic regression on the class token, with the smallest margins first. It gets the
same first groups, the same guide and the same check.
"""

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

TARGETS = "90,95,99"
MOST_IMAGES = 3000  # of a larger pile, a random part is reviewed


def by_the_peer(
    points: np.ndarray, solver: Solver, known: Known, prior: Any
) -> proposals.Proposals:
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


def finish(pile: real_piles.Pile, solver: Solver, target: float, is_peer: bool) -> replay.Outcome:
    with replay.reviewer(pile.work, solver, pile.truth, seed=0) as user:
        user.ask("target", percent=target)
        user.discover()
        if is_peer:
            user.session.propose = functools.partial(by_the_peer, peers.centred(pile.views[:, 0]))
            user.session.proposals = user.session.propose(solver, user.session.known, None)
            user.session.rounds, user.reached_at = user.session.rounds + 1, 0
        return user.finish()


def measure(pile: real_piles.Pile, solver: Solver, target: float) -> dict[str, float]:
    ours, peer = (finish(pile, solver, target, is_peer) for is_peer in (False, True))
    files = pile.work.files.sum()
    figures = {
        "ours, reached": 100 * ours.reached_at / files,
        "peer, reached": 100 * peer.reached_at / files,
        "ours, proved": 100 * ours.looked_at / files,
        "peer, proved": 100 * peer.looked_at / files,
        "ours, distinct images": 100 * ours.distinct / files,
        "ours, keys per 100 images": 100 * ours.keys / files,
        "forecasts within 2×, %": 100 * np.mean(replay.forecasts_within(ours, factor=2)),
        "false claims, %": 50 * (ours.was_false + peer.was_false),
    }
    print(
        pile.name, target, *(f"{own:.1f}" for own in figures.values()), file=sys.stderr, flush=True
    )
    return figures


if __name__ == "__main__":
    as_the_commands_do()
    warnings.simplefilter("ignore")  # the peer's, about convergence
    piles = [real_piles.load(name, most=MOST_IMAGES) for name in sys.argv[2:] or real_piles.NAMES]
    solvers = [Solver([pile.views]) for pile in piles]
    for target in map(float, (sys.argv[1] if len(sys.argv) > 1 else TARGETS).split(",")):
        rows = {
            p.name: measure(p, solver, target) for p, solver in zip(piles, solvers, strict=True)
        }
        print_table(f"Target {target:g}", rows)
