"""Fit the regressions from a task's indicators to its accuracy, and score them on domains left out.

python -m benchmarks.calibration [RECORDS.npz]

The tasks are random parts of the piles and of CIFAR-FS's validation classes, with random examples:
never the scored draws. RECORDS.npz keeps their indicators between calls.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from benchmarks import real_piles
from benchmarks.measuring import as_the_commands_do, data
from ptn_jax.encoders import pretrained
from ptn_jax.labeling.model.diagnosis import accuracy_range
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive.confidence import Indicators

PARTS, MOST_POINTS = 6, 500
SHOTS_AND_DRAWS = ((1, 5), (2, 1), (5, 2), (15, 1))
# Further indicators did no better on the domains that were left out.
USED = {
    "without_held_out": ("confidence", "explained_smoothed"),
    "with_held_out": ("confidence", "agreement", "score_size", "balance"),
}


def _domains() -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each domain's number, views and classes: the piles once for each default encoder."""
    for number, name in enumerate(real_piles.WITH_CAMERA_TRAPS):
        for encoder in (pretrained.SIGLIP, pretrained.DINOV2):
            pile = real_piles.load_part(name, encoder)
            yield number, pile.views, pile.truth
    validation = np.load(data("features/dinov2_val.npz"))
    yield number + 1, validation["features"][:, None], validation["labels"]


def _tasks(
    views: np.ndarray, truth: np.ndarray, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the whole domain and parts of it, some with fewer classes and some with one view."""
    rng, classes = np.random.default_rng(seed), truth.max() + 1
    for part in range(PARTS + 1):
        chosen = rng.permutation(classes)[
            : rng.integers(3, min(classes, 30) + 1) if part else classes
        ]
        size = rng.integers(150, MOST_POINTS) if part else 1000
        rows = rng.permutation(np.flatnonzero(np.isin(truth, chosen)))[:size]
        rows = rows[np.bincount(truth[rows], minlength=classes)[truth[rows]] > 3]
        kept = views[rows, :1] if part % 4 == 1 else views[rows]
        yield kept, np.unique(truth[rows], return_inverse=True)[1]


def measure() -> np.ndarray:
    """Return a row for each draw: its domain, shots, examples, accuracy and indicators."""
    records = []
    for seed, (domain, *whole) in enumerate(_domains()):
        for part, (views, truth) in enumerate(_tasks(*whole, seed=seed)):
            solver = Solver([views], truth.max() + 1)
            for shots, count in SHOTS_AND_DRAWS:
                count *= 1 if part else 3
                for rows in real_piles.random_draws(truth, shots, count, seed=100 + part):
                    solution = solver.solve(real_piles.labels_of(truth, rows))
                    right = np.delete(solution.probabilities.argmax(1) == truth, rows)
                    if len(right) >= len(rows):
                        records.append(
                            [domain, shots, len(rows), right.mean(), *solution.indicators]
                        )
    return np.array(records)


def fit(indicators: np.ndarray, accuracy: np.ndarray) -> np.ndarray:
    """Return the coefficients of a logistic regression from the indicators to the accuracy."""
    outcomes, weights = np.repeat([1, 0], len(indicators)), np.r_[accuracy, 1 - accuracy]
    model = LogisticRegression(C=20, max_iter=1000).fit(
        np.r_[indicators, indicators][:, 1:], outcomes, weights
    )
    return np.r_[model.intercept_, model.coef_[0]]


def report(name: str, records: np.ndarray) -> None:
    """Print the fitted coefficients, and their error on each domain when it is left out."""
    domains, shots, examples, accuracy = records[:, :4].T
    indicators, estimate = (
        records[:, 4:] * [sign in ("constant", *USED[name]) for sign in Indicators._fields],
        np.zeros(len(records)),
    )
    print(name, "=", tuple(fit(indicators, accuracy).round(2).tolist()))
    for domain in np.unique(domains):
        is_left_out = domains == domain
        estimate[is_left_out] = expit(
            indicators[is_left_out] @ fit(indicators[~is_left_out], accuracy[~is_left_out])
        )
    held_out = examples * (shots > 1)
    low, high = np.array([accuracy_range(*pair) for pair in zip(estimate, held_out, strict=True)]).T
    inside = (low <= accuracy) & (accuracy <= high)
    for domain, title in enumerate((*real_piles.WITH_CAMERA_TRAPS, "cifar_fs")):
        is_left_out = domains == domain
        error, width = (
            100 * part[is_left_out].mean() for part in (abs(estimate - accuracy), high - low)
        )
        print(
            f"  {title} left out: off by {error:.1f} points; "
            f"the range holds in {inside[is_left_out].mean():.0%}, and is {width:.0f} wide"
        )


if __name__ == "__main__":
    as_the_commands_do()
    store = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    records = np.load(store)["records"] if store and store.exists() else measure()
    if store:
        np.savez(store, records=records)
    report("without_held_out", records[records[:, 1] == 1])
    report("with_held_out", records[records[:, 1] > 1])
