"""`ptn label` on six real piles, beside four peers: the tables of docs/piles.md.

python -m benchmarks.piles [PILE…]

The first call embeds the piles, into the cache of `ptn label`. Later ones take a few minutes.
"""

import sys
import warnings
from typing import Any

import numpy as np
from sklearn.metrics import balanced_accuracy_score

from benchmarks import real_piles
from benchmarks.measuring import as_the_commands_do, print_table, timed
from benchmarks.peers import Peers
from benchmarks.real_piles import Pile, calibration_error, labels_of, random_draws
from ptn_jax.labeling.model import diagnosis, predictor
from ptn_jax.labeling.model.solver import Solver

MANY_SHOTS, WITH_MANY_SHOTS = 20, ("eurosat", "trashnet")

Figures = dict[str, Any]


def _accuracy(found: np.ndarray, truth: np.ndarray, examples: np.ndarray) -> float:
    return 100 * np.delete(found == truth, examples).mean()


def _of_draw(
    pile: Pile, solvers: list[Solver], peers: dict[str, Peers], rows: np.ndarray
) -> Figures:
    labels, truth = labels_of(pile.truth, rows), np.delete(pile.truth, rows)
    solution, on_token = (solver.solve(labels) for solver in solvers)
    probabilities = np.delete(solution.hedged, rows, 0)
    accuracy = _accuracy(solution.hedged.argmax(1), pile.truth, rows)
    low, high = 100 * np.array(diagnosis.of(solution).accuracy)
    return {
        "ptn label": accuracy,
        "balanced": 100 * balanced_accuracy_score(truth, probabilities.argmax(1)),
        "calibration error": calibration_error(probabilities, truth),
        "range holds": 100.0 * (low <= accuracy <= high),
        "range width": high - low,
        "adaptive, token": _accuracy(on_token.probabilities.argmax(1), pile.truth, rows),
        **{
            f"{name}, {features}": _accuracy(getattr(own, name)(labels), pile.truth, rows)
            for features, own in peers.items()
            for name in Peers.NAMES
        },
    }


def _predicting_gap(pile: Pile, whole: Solver, draws: list[np.ndarray]) -> float:
    """On half of a pile: `ptn predict` after labelling the other half, less labelling them all."""
    is_new = np.random.default_rng(0).random(len(pile.truth)) < 0.5
    is_new[np.concatenate(draws)] = False
    half, gaps = Solver([pile.views[~is_new]], pile.truth.max() + 1), []
    for rows in draws:
        labels = labels_of(pile.truth, rows)
        model = predictor.fit(half, half.solve(labels[~is_new]))
        predicted, _ = model.predict_together([pile.views[is_new]])
        found = predicted, whole.solve(labels).probabilities[is_new]
        gaps.append(np.subtract(*((own.argmax(1) == pile.truth[is_new]).mean() for own in found)))
    return 100 * np.mean(gaps)


def _with_a_mistake(pile: Pile, solver: Solver, rows: np.ndarray, seed: int) -> Figures:
    """One example gets another class."""
    rng, labels = np.random.default_rng(seed), labels_of(pile.truth, rows)
    wrong, classes = rng.choice(rows), pile.truth.max() + 1
    labels[wrong] = (labels[wrong] + rng.integers(1, classes)) % classes
    solution = solver.solve(labels)
    suspects = [suspect.row for suspect in diagnosis.of(solution).suspects]
    return {
        "with a mistake": _accuracy(solution.probabilities.argmax(1), pile.truth, rows),
        "mistake named": 100.0 * (wrong in suspects),
        "others named": len(set(suspects) - {wrong}),
    }


def _mean(draws: list[Figures]) -> Figures:
    return {name: np.mean([draw[name] for draw in draws]) for name in draws[0]}


def measure(pile: Pile) -> dict[int, Figures]:
    """By the number of examples a class. The token is the last layer's, of the whole frame."""
    classes = pile.truth.max() + 1
    learning, solver = timed(lambda: Solver([pile.views], classes))
    solving, _ = timed(lambda: solver.solve(labels_of(pile.truth, pile.fixed_draws(5)[0])))
    print(f"{pile.name}: solved in {learning + solving:.1f} s", file=sys.stderr, flush=True)
    solvers = [solver, Solver([pile.views[:, :1]], classes)]
    peers = {"token": Peers(pile.views[:, 0]), "views": Peers(solver.geometries[0].plain)}
    draws = {shots: pile.fixed_draws(shots) for shots in (1, 5)}
    if pile.name in WITH_MANY_SHOTS:
        draws[MANY_SHOTS] = random_draws(pile.truth, MANY_SHOTS, count=5, seed=0)
    found = {
        shots: _mean([_of_draw(pile, solvers, peers, rows) for rows in own])
        for shots, own in draws.items()
    }
    for shots in (1, 5):
        found[shots]["predict − label"] = _predicting_gap(pile, solver, draws[shots])
    mistakes = [_with_a_mistake(pile, solver, rows, seed) for seed, rows in enumerate(draws[5])]
    found[5] |= _mean(mistakes)
    return found


if __name__ == "__main__":
    as_the_commands_do()
    warnings.simplefilter("ignore")  # the peers', about convergence and unreached points
    piles = {name: measure(real_piles.load(name)) for name in sys.argv[1:] or real_piles.NAMES}
    for shots in (1, 5, MANY_SHOTS):
        if rows := {name: found[shots] for name, found in piles.items() if shots in found}:
            print_table(f"{shots} a class", rows)
