"""This scores `ptn label` beside five peers on parts of seven real piles, for docs/piles.md.

python -m benchmarks.piles [PILE…]

The first call embeds the parts, into the cache of `ptn label`. Later ones take a few minutes.
"""

import sys
import warnings
from typing import Any

import numpy as np
from sklearn.metrics import balanced_accuracy_score

from benchmarks import peers, real_piles
from benchmarks.measuring import as_the_commands_do, print_table
from benchmarks.peers import Peers
from benchmarks.real_piles import Pile, calibration_error, labels_of, random_draws
from ptn_jax.encoders import pretrained
from ptn_jax.labeling.model import diagnosis, predictor
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive.recipe import Recipe

DRAWS, SHOTS = 10, (1, 3, 5)

Figures = dict[str, Any]


def _accuracy(predicted: np.ndarray, truth: np.ndarray, examples: np.ndarray) -> float:
    return 100 * np.delete(predicted == truth, examples).mean()


def _of_draw(pile: Pile, solver: Solver, rows: np.ndarray) -> Figures:
    """Return the accuracy and the calibration of `ptn label` with one draw of examples."""
    solution, truth = solver.solve(labels_of(pile.truth, rows)), np.delete(pile.truth, rows)
    probabilities = np.delete(solution.hedged, rows, 0)
    accuracy = _accuracy(solution.hedged.argmax(1), pile.truth, rows)
    low, high = 100 * np.array(diagnosis.of(solution).accuracy)
    return {
        "ptn label": accuracy,
        "balanced": 100 * balanced_accuracy_score(truth, probabilities.argmax(1)),
        "calibration error": calibration_error(probabilities, truth),
        "range holds": 100.0 * (low <= accuracy <= high),
        "range width": high - low,
    }


def _predicting_gap(pile: Pile, whole: Solver, draws: list[np.ndarray]) -> float:
    """Return the accuracy of `ptn predict` on half of a pile, minus that of labelling it all."""
    is_new = np.random.default_rng(0).random(len(pile.truth)) < 0.5
    is_new[np.concatenate(draws)] = False
    half, gaps = Solver([pile.views[~is_new]], pile.truth.max() + 1), []
    for rows in draws:
        labels = labels_of(pile.truth, rows)
        model = predictor.fit(half, half.solve(labels[~is_new]))
        predicted, _ = model.predict_together([pile.views[is_new]], Recipe())
        both = predicted, whole.solve(labels).probabilities[is_new]
        gaps.append(
            np.subtract(*((scores.argmax(1) == pile.truth[is_new]).mean() for scores in both))
        )
    return 100 * np.mean(gaps)


def _with_classes_withheld(pile: Pile, solver: Solver, rows: np.ndarray, seed: int) -> Figures:
    """Return what becomes of a third of the classes, when they have no example."""
    classes = pile.truth.max() + 1
    is_withheld = np.random.default_rng(seed).permutation(classes) < classes // 3
    rows, is_stranger = rows[~is_withheld[pile.truth[rows]]], is_withheld[pile.truth]
    solution = solver.solve(labels_of(((~is_withheld).cumsum() - 1)[pile.truth], rows))
    confidence, is_known = solution.hedged.max(1), ~is_stranger & (solution.labels < 0)
    return {
        "withheld: flagged": 100
        * (solution.none_of_these > diagnosis.LIKELY_NONE)[is_stranger].mean(),
        "withheld: over 0.9": 100 * (confidence[is_stranger] > 0.9).mean(),
        "withheld: confidence": 100 * confidence[is_stranger].mean(),
        "the rest: confidence": 100 * confidence[is_known].mean(),
    }


def _with_a_class_labelled_whole(pile: Pile, solver: Solver, rows: np.ndarray, label: int) -> float:
    """Return what the other classes gain, in points."""
    more = np.union1d(rows, np.flatnonzero(pile.truth == label))
    guesses = (solver.solve(labels_of(pile.truth, r)).probabilities.argmax(1) for r in (more, rows))
    return np.subtract(*(_accuracy(guess, pile.truth, more) for guess in guesses))


def _mean(draws: list[Figures]) -> Figures:
    return {name: np.mean([draw[name] for draw in draws]) for name in draws[0]}


def measure(name: str) -> dict[str, Figures]:
    """Return each table's row for a pile. The peers get the default encoder's features."""
    pile, smaller = real_piles.load_part(name), real_piles.load_part(name, pretrained.DINOV2)
    truth, classes = pile.truth, pile.truth.max() + 1
    solver, smaller_solver = (Solver([part.views], classes) for part in (pile, smaller))
    on_pooled, on_blend = Peers(pile.views[:, 0]), Peers(solver.geometries[0].plain)
    all_views = peers.all_views(pile.views)

    def score(method: Any, draws: list[np.ndarray]) -> float:
        return np.mean([_accuracy(method(labels_of(truth, rows)), truth, rows) for rows in draws])

    draws = {f"{shots} a class": random_draws(truth, shots, DRAWS, seed=0) for shots in SHOTS}
    thirds = np.random.default_rng(0).random((3, len(truth))) < 1 / 3
    draws["a third labelled"] = [*map(np.union1d, draws["1 a class"], map(np.flatnonzero, thirds))]
    tables = {}
    for title, rows in draws.items():
        tables[title] = _mean([_of_draw(pile, solver, draw) for draw in rows]) | {
            "DINOv2-small": score(lambda y: smaller_solver.solve(y).probabilities.argmax(1), rows),
            "logistic, all views": score(lambda y: peers.logistic_on_views(all_views, y), rows),
            "best peer, pooled": max(score(getattr(on_pooled, n), rows) for n in Peers.NAMES),
            "best peer, blend": max(score(getattr(on_blend, n), rows) for n in Peers.NAMES),
        }
    three, five = draws["3 a class"], draws["5 a class"]
    gains = [
        _with_a_class_labelled_whole(pile, solver, r, n % classes) for n, r in enumerate(three)
    ]
    withheld = [_with_classes_withheld(pile, solver, rows, seed) for seed, rows in enumerate(five)]
    tables["Other uses"] = _mean(withheld) | {
        "a class whole: mean gain": np.mean(gains),
        "least gain": min(gains),
        "predict − label": _predicting_gap(pile, solver, draws["1 a class"]),
    }
    return tables


if __name__ == "__main__":
    as_the_commands_do()
    warnings.simplefilter("ignore")  # the peers', about convergence and unreached points
    piles = {name: measure(name) for name in sys.argv[1:] or real_piles.WITH_CAMERA_TRAPS}
    for title in next(iter(piles.values())):
        print_table(title, {name: tables[title] for name, tables in piles.items()})
