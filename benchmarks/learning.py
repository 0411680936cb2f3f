"""Accuracy on the rest of a pile when a random third is labelled: a table of docs/piles.md.

python -m benchmarks.learning

The peer is logistic regression (C = 30) on all the views, each centred and made a unit vector.
"""

import warnings

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks import real_piles
from benchmarks.measuring import as_the_commands_do, print_table
from ptn_jax.graph.points import normalise
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive.recipe import Recipe

MOST_IMAGES, SEEDS = 3000, (100, 101)


def measure(pile: real_piles.Pile) -> dict[str, float]:
    truth, solver = pile.truth, Solver([pile.views], pile.truth.max() + 1)
    unit = normalise(pile.views.astype(np.float32))
    joined = normalise(normalise(unit - unit.mean(0)).reshape(len(unit), -1))
    draws = []
    for rng in map(np.random.default_rng, SEEDS):
        firsts = np.unique(truth, return_index=True)[1]
        rows = np.union1d(rng.permutation(len(truth))[: len(truth) // 3], firsts)
        labels = real_piles.labels_of(truth, rows)
        # Its weights lie in the span of the labelled rows, so it is fitted there, far sooner.
        inside = joined @ np.linalg.qr(joined[rows].T)[0]
        found = {
            "ours": solver.solve(labels).probabilities.argmax(1),
            "without step 9": solver.solve(
                labels, recipe=Recipe(supervised_share=0)
            ).probabilities.argmax(1),
            "logistic": LogisticRegression(C=30, max_iter=300)
            .fit(inside[rows], truth[rows])
            .predict(inside),
        }
        draws.append(
            {name: 100 * np.delete(own == truth, rows).mean() for name, own in found.items()}
        )
    return {name: float(np.mean([draw[name] for draw in draws])) for name in draws[0]}


if __name__ == "__main__":
    as_the_commands_do()
    warnings.simplefilter("ignore")  # the peer's, about convergence
    piles = (real_piles.load(name, most=MOST_IMAGES) for name in real_piles.NAMES)
    print_table("Pile", {pile.name: measure(pile) for pile in piles})
