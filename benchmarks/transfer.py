"""What `ptn label --transfer` adds on the six piles, over 20 draws of the examples.

python -m benchmarks.transfer [PILE…]
"""

import sys

import numpy as np

from benchmarks import real_piles
from benchmarks.measuring import as_the_commands_do, print_table
from ptn_jax.labeling import transfer
from ptn_jax.labeling.solving import Solver

DRAWS = 20


def measure(pile: real_piles.Pile) -> dict[str, float]:
    classes, table = pile.truth.max() + 1, pile.work.table
    plain, adapted, figures = Solver([pile.views], classes), {}, {}
    for shots in (1, 5):
        scores = []
        for rows in real_piles.random_draws(pile.truth, shots, DRAWS, seed=20):
            labels = real_piles.labels_of(pile.truth, rows)
            before = plain.solve(labels)
            chosen = transfer.choose(table, plain, before)
            if chosen not in adapted:
                copies = [pile.views, *transfer.perturbed_views(table, chosen)]
                adapted[chosen] = Solver(copies, classes)
            found = [own.probabilities.argmax(1) for own in (before, adapted[chosen].solve(labels))]
            scores.append([100 * np.delete(own == pile.truth, rows).mean() for own in found])
        without, with_transfer = np.transpose(scores)
        gains = with_transfer - without
        figures |= {
            f"without, {shots}": without.mean(),
            f"gain, {shots}": gains.mean(),
            f"±, {shots}": 2.09 * gains.std(ddof=1) / DRAWS**0.5,  # Student's t
        }
    print(pile.name, figures, *adapted, file=sys.stderr, flush=True)
    return figures


if __name__ == "__main__":
    as_the_commands_do()
    names = sys.argv[1:] or real_piles.NAMES
    print_table("Pile", {name: measure(real_piles.load(name)) for name in names})
