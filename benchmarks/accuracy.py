"""This measures the tables of docs/methods.md.

python -m benchmarks.accuracy table [METHOD,METHOD]   on the ten fixed columns
python -m benchmarks.accuracy no_prior                on test classes, with drawn episodes
python -m benchmarks.accuracy rejection               the AUROC of "none of these"
python -m benchmarks.accuracy ablation FEATURES.npz…  on validation features
python -m benchmarks.accuracy ablation_on_piles
"""

import functools
import sys

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks import real_piles, tune
from benchmarks.measuring import as_the_commands_do, data
from ptn_jax import classify
from ptn_jax.config import Config
from ptn_jax.data import feature_files
from ptn_jax.evaluation import episodes, runner
from ptn_jax.evaluation.sampling import Protocol, sample
from ptn_jax.labeling.model.solver import Solver, solve
from ptn_jax.methods.adaptive import views
from ptn_jax.methods.adaptive.pipeline import MappedPile
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.registry import METHODS
from ptn_jax.system.journal import Journal

ENCODERS = ("dinov2", "resnet18")
COLUMNS = (
    "transductive_1shot",
    "balanced_1shot",
    "balanced_5shot",
    "skewed_1shot",
    "distractors_1shot",
)
WITHOUT = {
    "nothing": {},
    "the metric": {"whitening": 0.0},
    "smoothing": {"smoothing": 0.0},
    "the evidence": {"most_change": 0.0},
    "the class centres": {"centres_share": 0.0, "centres_share_with_prior": 0.0},
    '"none of these"': {"rejection": 0.0},
    "estimating skew": {"skew_slope": 0.0},
}


def _test_features(encoder: str) -> feature_files.Features:
    return feature_files.read(data(f"features/{encoder}_test.npz"))


def _accuracy(name: str, features: np.ndarray, drawn: episodes.Episodes, told: bool) -> float:
    """Return a method's accuracy on these episodes. With `told`, it is given equal shares."""
    prior = np.full(drawn.ways, 1 / drawn.ways, np.float32) if told else None
    return runner.score(
        name, runner.EpisodeFeatures(features, drawn, ""), Config(), prior, Journal()
    ).accuracy


def _row(name: str, figures: list[float]) -> None:
    print(f"| {name} | {' | '.join(f'{figure:.2f}' for figure in figures)} |", flush=True)


def table(names: str = ",".join(METHODS)) -> None:
    """Print each method's accuracy on the ten fixed sets of episodes, and its mean."""
    tables = [_test_features(encoder).values for encoder in ENCODERS]
    fixed = [episodes.read(data(f"episodes/{column}.npz"), len(tables[0])) for column in COLUMNS]
    for name in names.split(","):
        # The others assume equal shares or ignore them, so the prior changes only `adaptive`.
        figures = [
            _accuracy(name, features, drawn, told=column < 3)
            for features in tables
            for column, drawn in enumerate(fixed)
        ]
        _row(name, [*figures, float(np.mean(figures))])


def no_prior() -> None:
    """Print the accuracy of three methods that are not told the class shares."""
    cases = [
        (Protocol(unlabeled=100), 200),
        (Protocol(), 600),
        (Protocol(ways=20, unlabeled=20), 100),
        (Protocol("skewed", unlabeled=100, concentration=0.5), 200),
    ]
    for name in ("adaptive", "poisson", "simpleshot"):
        figures = []
        for test_set in map(_test_features, ENCODERS):
            for protocol, count in cases:
                drawn = sample(protocol, "", test_set.labels, test_set.class_names, count, 0)
                figures.append(_accuracy(name, test_set.values, drawn, told=False))
        _row(name, figures)


def rejection() -> None:
    """Print the AUROC with which "none of these" finds the distractors."""
    for encoder in ENCODERS:
        test_set, areas = _test_features(encoder), []
        fixed = episodes.read(data("episodes/distractors_1shot.npz"), len(test_set.values))
        for one in (fixed[np.array(i)] for i in range(100)):
            support, unlabeled, query = (
                test_set.values[rows] for rows in (one.support, one.unlabeled, one.query)
            )
            labels = np.r_[one.support_labels, np.full(len(unlabeled), -1)]
            scores = (
                classify(support, one.support_labels, query, unlabeled).none_of_these,
                Solver([np.r_[support, unlabeled][:, None]], 5)
                .solve(labels)
                .none_of_these[len(support) :],
            )
            is_other = ~np.isin(test_set.labels[one.unlabeled], test_set.labels[one.support])
            areas.append([roc_auc_score(is_other, score) for score in scores])
        _row(f"{encoder}, with queries and without", list(np.mean(areas, 0)))


def ablation(*files: str) -> None:
    """Print the accuracy of `adaptive` without each of its parts, on validation features."""
    lopsided = (Protocol("skewed", unlabeled=50, concentration=0.3), 30, False)
    protocols = [(p, 3 * count, told) for p, count, told in (*tune.PROTOCOLS, lopsided)]
    cases = tune.episodes(list(files), protocols)
    score, whole = tune.scorer("adaptive", cases), Recipe()._asdict()
    for part, changes in WITHOUT.items():
        figures = score(whole | changes)
        _row(part, [*figures, figures.mean()])


def ablation_on_piles() -> None:
    """Print the same ablation as a mean over the piles, at one example a class and at five."""
    piles = [real_piles.load(name) for name in real_piles.NAMES]

    @functools.lru_cache(maxsize=2 * len(piles))
    def learned(number: int, whitening: float, smoothing: float) -> MappedPile:
        pile, recipe = piles[number], Recipe(whitening=whitening, smoothing=smoothing)
        classes = pile.truth.max() + 1
        return MappedPile.from_reduced(views.reduce([pile.views], classes, recipe), classes, recipe)

    def accuracy(number: int, rows: np.ndarray, recipe: Recipe) -> float:
        pile, truth = learned(number, recipe.whitening, recipe.smoothing), piles[number].truth
        probabilities = solve(pile, real_piles.labels_of(truth, rows), recipe=recipe).probabilities
        return 100 * np.delete(probabilities.argmax(1) == truth, rows).mean()

    for part, changes in WITHOUT.items():
        figures = [
            [accuracy(number, rows, Recipe(**changes)) for rows in pile.fixed_draws(shots)]
            for number, pile in enumerate(piles)
            for shots in (1, 5)
        ]
        _row(part, list(np.reshape(figures, (len(piles), 2, -1)).mean((0, 2))))


if __name__ == "__main__":
    as_the_commands_do()
    tables = table, no_prior, rejection, ablation, ablation_on_piles
    {function.__name__: function for function in tables}[sys.argv[1]](*sys.argv[2:])
