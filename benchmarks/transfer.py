"""This measures what `ptn label --transfer` adds on the six piles, over 20 draws of the examples.

python -m benchmarks.transfer [PILE…]
"""

import sys

import numpy as np

from benchmarks import real_piles
from benchmarks.measuring import as_the_commands_do, print_table
from ptn_jax.labeling.embedding import augmentations
from ptn_jax.labeling.model.solver import Solver

DRAWS = 20


def measure(pile: real_piles.Pile) -> dict[str, float]:
    """Return a pile's accuracy without the transfer, and the paired gain with its interval."""
    classes, table = pile.truth.max() + 1, pile.work.table
    plain, adapted, figures = Solver([pile.views], classes), {}, {}
    for shots in (1, 5):
        draws, scores = real_piles.random_draws(pile.truth, shots, DRAWS, seed=20), []
        # From the first draw alone: each other choice would embed the pile again.
        first = plain.solve(real_piles.labels_of(pile.truth, draws[0]))
        chosen = augmentations.choose(table, plain, first)
        print(pile.name, shots, *chosen, file=sys.stderr, flush=True)
        if chosen not in adapted:
            adapted[chosen] = Solver(
                [pile.views, *augmentations.perturbed_views(table, chosen)], classes
            )
        for rows in draws:
            labels = real_piles.labels_of(pile.truth, rows)
            predictions = [
                solver.solve(labels).probabilities.argmax(1) for solver in (plain, adapted[chosen])
            ]
            scores.append(
                [100 * np.delete(guess == pile.truth, rows).mean() for guess in predictions]
            )
        without, with_transfer = np.transpose(scores)
        gains = with_transfer - without
        figures |= {
            f"without, {shots}": without.mean(),
            f"gain, {shots}": gains.mean(),
            f"±, {shots}": 2.09 * gains.std(ddof=1) / DRAWS**0.5,  # Student's t
        }
    print(pile.name, figures, file=sys.stderr, flush=True)
    return figures


if __name__ == "__main__":
    as_the_commands_do()
    names = sys.argv[1:] or real_piles.NAMES
    print_table("Pile", {name: measure(real_piles.load(name)) for name in names})
