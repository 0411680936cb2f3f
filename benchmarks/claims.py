"""How often a review's claim is false at any moment, over many simulated reviews.

python -m benchmarks.claims [REVIEWS]

The pile is `trashnet`, with a tenth of its images copied up to 20 times. The model is made up, so
that a review takes a fraction of a second, and made hard: it is sure of every label, never learns,
and is right just less often than the target. The users restart the check whenever it looks bad.
"""

import dataclasses
import sys
from typing import Any

import numpy as np

from benchmarks import real_piles, replay
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.methods.adaptive.confidence import Indicators
from ptn_jax.review import proposals

REVIEWS, PAGES, TARGET, MODEL_ACCURACY = 1000, 14, 90, 0.88


def review(pile: real_piles.Pile, seed: int, overlooks: float) -> replay.Outcome:
    rng, truth, classes = np.random.default_rng(seed), pile.truth, pile.truth.max() + 1
    guesses = (truth + (rng.random(len(truth)) > MODEL_ACCURACY)) % classes
    copies = np.where(rng.random(len(truth)) < 0.1, rng.integers(2, 21, len(truth)), 1)
    rows = np.repeat(np.arange(len(truth)), copies)
    work = dataclasses.replace(pile.work, pile=pile.work.pile._replace(rows=rows))

    def propose(solver: Solver, known: Known, prior: Any) -> proposals.Proposals:
        if len(known.numbers) < classes:
            return proposals.none(known)
        chances = (0.99 * np.eye(classes) + 0.01 / classes)[guesses]
        held_out, doubt = chances[known.labels >= 0], np.zeros(len(truth))
        solution = Solution(known.labels, None, chances, doubt, held_out, 0, Indicators())
        return proposals.Proposals(known, solution, *known.guesses(chances))

    with replay.reviewer(work, None, truth, seed, propose, overlooks) as user:
        user.ask("target", percent=TARGET)
        firsts = np.unique(truth, return_index=True)[1]
        user.ask("label", labels={user.session.contents[row]: str(truth[row]) for row in firsts})
        for _ in range(PAGES):
            if (progress := user.answer_page())["step"] == "done":
                break
            check = user.api.answer("state", {})["state"]["check"]
            if check and check["right"] < check["judged"] * TARGET / 100:
                user.ask("freeze")
        return user.outcome(progress)


if __name__ == "__main__":
    trashnet, count = (
        real_piles.load("trashnet"),
        int(sys.argv[1]) if len(sys.argv) > 1 else REVIEWS,
    )
    for who, share in (("is careful", 0.0), ("overlooks half of the wrong labels", 0.5)):
        outcomes = [review(trashnet, seed, share) for seed in range(count)]
        false, done = np.mean([(own.was_false, own.is_done) for own in outcomes], 0)
        print(f"A user who {who}: a false claim in {false:.1%} of {count:,}; done in {done:.1%}")
