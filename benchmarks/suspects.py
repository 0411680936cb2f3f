"""This counts the wrong labels that come first in `suspects.csv`, for the table of docs/review.md.

python -m benchmarks.suspects [PILE…]

8% of a pile's labels are changed, to any other class or to the one with the nearest mean. Each
method ranks the labels, and the first tenth of the pile is read. The peer is logistic regression on
all the views, cross-validated in five folds, at whichever of three penalties does best.
"""

import sys
import warnings

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict

from benchmarks import peers, real_piles
from benchmarks.measuring import as_the_commands_do, print_table
from ptn_jax.labeling.model import diagnosis
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.numerics.points import normalise

CHANGED, READ, DRAWS = 0.08, 0.1, 2
PILES = ("camera_traps", "plantvillage", "trashnet", "magnetic_tile")


def ranked_by_the_peer(points: np.ndarray, labels: np.ndarray, penalty: float) -> np.ndarray:
    """Return the rows, with the least likely label first."""
    model, folds = LogisticRegression(C=penalty), StratifiedKFold(5, shuffle=True, random_state=0)
    chances = cross_val_predict(model, points, labels, cv=folds, method="predict_proba")
    return np.argsort(chances[np.arange(len(labels)), labels])


def measure(pile: real_piles.Pile) -> dict[str, float]:
    """Return the percentage of the changed labels that each method finds."""
    truth, classes, points = pile.truth, pile.truth.max() + 1, peers.all_views(pile.views)
    means = normalise(np.eye(classes)[truth].T @ points)
    nearest = (means @ means.T - 2 * np.eye(classes)).argmax(1)
    solver, read, figures = Solver([pile.views], classes), round(READ * len(truth)), {}
    for kind in ("random", "similar"):
        recalls = []
        for seed in range(DRAWS):
            rng = np.random.default_rng(seed)
            others = (truth + rng.integers(1, classes, len(truth))) % classes
            is_changed = rng.permutation(len(truth)) < CHANGED * len(truth)
            labels = np.where(is_changed, others if kind == "random" else nearest[truth], truth)
            rankings = [[suspect.row for suspect in diagnosis.doubted(solver.solve(labels))]]
            rankings += [ranked_by_the_peer(points, labels, penalty) for penalty in (3, 10, 30)]
            recalls.append([is_changed[rows[:read]].sum() / is_changed.sum() for rows in rankings])
        ours, *theirs = 100 * np.mean(recalls, 0)
        figures |= {f"{kind}, ours": ours, f"{kind}, peer": max(theirs)}
    return figures


if __name__ == "__main__":
    as_the_commands_do()
    warnings.simplefilter("ignore")  # the peer's, about convergence
    print_table("Pile", {name: measure(real_piles.load(name)) for name in sys.argv[1:] or PILES})
