"""The accuracy of `ptn label` at each image size, on the real piles whose images have 224 px."""

import numpy as np

from benchmarks import real_piles
from benchmarks.measuring import print_table
from ptn_jax.encoders import loading, pretrained
from ptn_jax.labeling.model.solver import Solver

NAMES = ("plantvillage", "flowers102", "trashnet", "magnetic_tile")
SIZES = (112, 140, 168, 196, 224)
FURTHER_DRAWS = 45  # the difference between two sizes varies by a point or two with the draw


def accuracies(name: str, size: int) -> dict[int, float]:
    """By the examples a class, over the five fixed draws and further ones."""
    pile = real_piles.load(name, encoder=loading.open_encoder(pretrained.NAMES[0], None, size))
    solver = Solver([pile.views], pile.truth.max() + 1)

    def accuracy(rows: np.ndarray) -> float:
        labels = real_piles.labels_of(pile.truth, rows)
        return 100 * (solver.solve(labels).probabilities.argmax(1) == pile.truth)[labels < 0].mean()

    def draws(shots: int) -> list[np.ndarray]:
        further = real_piles.random_draws(pile.truth, shots, FURTHER_DRAWS, seed=0)
        return pile.fixed_draws(shots) + further

    return {shots: np.mean([*map(accuracy, draws(shots))]) for shots in (1, 5)}


def main() -> None:
    found = {name: {size: accuracies(name, size) for size in SIZES} for name in NAMES}
    for shots in (1, 5):
        rows = {name: {f"{s} px": own[s][shots] for s in SIZES} for name, own in found.items()}
        print_table(f"{shots} a class", rows)
