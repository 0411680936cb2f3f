"""This scores `ptn label --classes` with the folders' own names, for the table of docs/piles.md.

python -m benchmarks.names [PILE…]
"""

import sys

import numpy as np

from benchmarks import real_piles
from benchmarks.measuring import as_the_commands_do, print_table
from ptn_jax.labeling.inputs import class_names
from ptn_jax.labeling.model import diagnosis, naming
from ptn_jax.labeling.model.solver import Solver

DRAWS = 20


def measure(pile: real_piles.Pile) -> dict[str, float]:
    """Return the accuracy from names alone, and what names add to one example a class."""
    truth, classes, rng = pile.truth, len(pile.classes), np.random.default_rng(0)
    solver, none = Solver([pile.views], classes), np.full(len(truth), -1)

    def vectors(names: list[str]) -> np.ndarray:
        by_name = class_names.text_vectors(dict.fromkeys(names, ""), pile.work.table.loader)
        return np.stack([by_name[name] for name in names])

    def accuracy(labels: np.ndarray, texts: list) -> float:
        guesses = naming.solve(solver, labels, None, texts).probabilities.argmax(1)
        return 100 * (guesses == truth)[labels < 0].mean()

    real, meaningless = vectors(pile.classes), vectors([f"c{n:02}" for n in range(classes)])
    gains = []
    for rows in real_piles.random_draws(truth, 1, DRAWS, seed=0):
        labels = real_piles.labels_of(truth, rows)
        scores = [
            accuracy(labels, [*texts]) for texts in (real, rng.permutation(real), meaningless)
        ]
        gains.append(np.subtract(scores, accuracy(labels, [None] * classes)))
    alone = naming.solve(solver, none, None, [*real])
    low, high = diagnosis.of(alone).accuracy
    return {
        "the model's own choice": 100 * ((pile.views[:, 0] @ real.T).argmax(1) == truth).mean(),
        "names alone": accuracy(none, [*real]),
        "said: from": 100 * low,
        "to": 100 * high,
        "said to be of no use": 100 * (not alone.names_helped),
        **dict(
            zip(("added to an example", "shuffled", "meaningless"), np.mean(gains, 0), strict=True)
        ),
    }


if __name__ == "__main__":
    as_the_commands_do()
    piles = sys.argv[1:] or real_piles.NAMES
    print_table("Pile", {name: measure(real_piles.load_part(name)) for name in piles})
