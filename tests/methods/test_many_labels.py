"""More true labels must not hurt, and their cost must not grow with their square."""

import tracemalloc

import numpy as np
import pytest

from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive import ridge, thresholds
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.numerics.points import normalise
from tests.made_up import blobs


def gains(rows, truth, seed):
    """Return the other points' gain from more labels: of one class, of half of it, or of two."""
    rng, solver = np.random.default_rng(seed), Solver([rows[:, None]], truth.max() + 1)
    members = [rng.permutation(np.flatnonzero(truth == label)) for label in range(truth.max() + 1)]
    few = np.concatenate([some[:3] for some in members])

    def is_right(given):
        labels = np.where(np.isin(np.arange(len(truth)), given), truth, -1)
        return solver.solve(labels).probabilities.argmax(1) == truth

    before = is_right(few)
    extras = [
        *members[:2],
        members[2][::2],
        np.r_[members[0], members[3]],
        np.arange(0, len(truth), 4),
    ]
    for extra in extras:
        given = np.union1d(few, extra)
        yield 100 * np.delete(is_right(given) * 1 - before, given).mean()


def test_more_true_labels_cost_nothing_however_lopsided():
    """Average each way of labelling over draws, since three examples a class are erratic."""
    piles = [blobs([200, 60, 60, 40, 40], noise=1.8, seed=seed) for seed in range(8)]
    changes = np.mean([list(gains(*pile, seed)) for seed, pile in enumerate(piles)], 0)
    assert changes.mean() >= 0 and changes.min() >= -3


@pytest.mark.parametrize("encoder", ["resnet18", "dinov2"])
def test_nor_do_they_on_real_features(real_data, encoder):
    features = np.load(real_data / f"features/{encoder}_test.npz")["features"]
    rows = features.reshape(20, 600, -1)[:8, :120].reshape(960, -1)
    changes = np.mean([list(gains(rows, np.arange(8).repeat(120), seed)) for seed in range(3)], 0)
    assert changes.mean() >= 0 and changes.min() >= -3


def ridge_of(count):
    rows, truth = blobs([count // 2, count // 4, count // 4 + 500], width=24, noise=2.5)
    order = np.random.default_rng(0).permutation(len(truth))
    is_free, targets = (
        np.arange(len(truth)) >= count,
        np.eye(3, dtype="f4")[:, truth[order[:count]]],
    )
    examples = Examples(np.arange(count), targets, is_free, is_free, None, balance=0.5)
    return ridge.kernel_ridge(normalise(rows[order]), examples, Recipe())


def test_the_ridge_through_anchors_is_near_the_exact_one(monkeypatch):
    approximate = ridge_of(2400)
    monkeypatch.setattr(thresholds, "MOST_EXACT_EXAMPLES", 2400)
    exact = ridge_of(2400)
    for actual, wanted in [
        (approximate.scores[:, 2400:], exact.scores[:, 2400:]),
        (approximate.held_out, exact.held_out),
    ]:
        assert np.corrcoef(actual.ravel(), wanted.ravel())[0, 1] > 0.99


def test_the_ridge_holds_no_matrix_of_all_pairs_of_labels():
    tracemalloc.start()
    ridge_of(12_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000**2  # a quarter of such a matrix in float32
