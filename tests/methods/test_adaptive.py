"""These tests hold each part of `adaptive` to an independent version, and run it on hard piles."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.kernel_ridge import KernelRidge

from ptn_jax import classify
from ptn_jax import functional as F
from ptn_jax.labeling.model import diagnosis
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive import centres, evidence, ridge, supervised
from ptn_jax.methods.adaptive.examples import Examples
from ptn_jax.methods.adaptive.recipe import Recipe
from tests import plain
from tests.made_up import blobs, episode

TASK, LABELS = episode(noise=1.5)
GEOMETRY = Solver([TASK.features[:, None]], 5).geometries[0]
Z, SMOOTHED, W = plain.geometry(TASK.features, k=10)


def first(count):
    is_free = np.arange(80) >= count
    return Examples(
        np.arange(count), np.eye(5, dtype="f4")[:, LABELS[:count]], is_free, is_free, None
    )


def test_the_geometry_follows_its_equations():
    np.testing.assert_allclose(GEOMETRY.graph.weights.toarray(), W, atol=1e-4)
    for actual, wanted in ((GEOMETRY.points, Z), (GEOMETRY.smoothed, SMOOTHED)):
        np.testing.assert_allclose(actual @ actual.T, wanted @ wanted.T, atol=1e-3)


def test_the_class_centres_follow_their_equations():
    actual = centres.refine(GEOMETRY, first(5), Recipe(skew_slope=0.0)).logits
    np.testing.assert_allclose(actual.T[5:], plain.refined(Z, W, classes=5)[5:], atol=5e-3)


def test_kernel_ridge_and_its_held_out_scores_are_scikit_learns():
    actual = ridge.kernel_ridge(GEOMETRY.smoothed, first(20), Recipe())
    targets = np.eye(5)[LABELS[:20]] - np.eye(5)[LABELS[:20]].mean(0)
    peer = KernelRidge(alpha=0.05, kernel="rbf", gamma=0.25)
    np.testing.assert_allclose(
        actual.size * actual.scores.T, peer.fit(SMOOTHED[:20], targets).predict(SMOOTHED), atol=5e-3
    )
    for row in range(20):
        peer.fit(np.delete(SMOOTHED[:20], row, 0), np.delete(targets, row, 0))
        np.testing.assert_allclose(
            actual.size * actual.held_out[:, row], peer.predict(SMOOTHED[[row]])[0], atol=5e-3
        )


def test_the_mixture_maximises_the_likelihood_of_the_held_out_examples():
    examples, rng = first(30), np.random.default_rng(0)
    noise = rng.standard_normal((2, 5, 80)) * np.array([0.5, 2])[:, None, None]
    scores = (np.eye(5)[:, LABELS] + noise).astype("f4")
    start = evidence.Mixture(np.ones(2, "f4"), np.zeros((5, 1), "f4"))
    actual = evidence.fit(
        scores,
        scores[..., :30],
        np.ones(30, "f4"),
        start,
        examples,
        Recipe(most_change=9),
    )

    def loss(change):
        p = softmax(np.tensordot(np.exp(change[:2]), scores, 1) + change[2:, None], 0)
        likelihood = np.log(p[LABELS[:30], range(30)] / p[:, 30:].mean(1)[LABELS[:30]]).sum()
        covariance = 0.8**2 * np.eye(2) + 0.5**2
        prior = (
            change[:2] @ np.linalg.solve(covariance, change[:2]) + change[2:] @ change[2:] / 0.7**2
        )
        return prior / 2 - likelihood

    assert (
        loss(np.r_[np.log(actual.weights), actual.bias[:, 0]])
        < minimize(loss, np.zeros(7)).fun + 0.01
    )
    assert actual.weights[0] > 4 * actual.weights[1]


@pytest.mark.parametrize("noises", [(0.2, 0.4, 1.0), (0.05, 0.05), (3.0, 2.0, 0.5, 0.5)])
def test_many_labels_weigh_the_ridges_by_their_likelihood(noises):
    rng = np.random.default_rng(0)
    targets = np.eye(5, dtype="f4")[:, rng.integers(5, size=200)]
    held_out = np.stack([rng.normal(0.5 * targets, noise) for noise in noises]).astype("f4")

    count, recipe = len(noises), Recipe()

    def loss(fit):
        logarithms, bias = fit[:count], fit[count:]
        p = softmax(np.tensordot(np.exp(logarithms), held_out, 1) + bias[:, None], 0)
        prior = ((logarithms - logarithms.mean()) ** 2).sum() / 0.8**2
        prior += (bias**2).sum() / recipe.supervised_bias_deviation**2
        return prior / 2 - np.log((p * targets).sum(0)).sum()

    best = minimize(loss, np.zeros(count + 5), bounds=[(-5, 2.5)] * (count + 5))
    none = np.zeros(200, bool)
    actual = supervised._fitted(
        held_out, Examples(np.arange(200), targets, none, none, None), recipe
    )
    assert loss(np.r_[np.log(actual.weights), actual.bias[:, 0]]) < best.fun + 0.05


@pytest.mark.parametrize(
    ("sizes", "shots", "has_prior"),
    [
        ([16] * 5, 1, False),
        ([30, 60, 20, 40], 4, True),
        ([25] * 12, 3, False),  # many classes, whose edges must be mutual
        ([90, 250] * 5, 5, True),  # over 1,500 points, of which a sample is fitted
    ],
)
def test_numpy_and_jax_give_the_same_probabilities(sizes, shots, has_prior, monkeypatch):
    # Episodes leave step 9 out.
    monkeypatch.setattr(supervised, "weight_in_probabilities", lambda *_: 0)
    rows, labels = blobs(sizes, noise=1.6)
    is_example = np.concatenate([np.arange(size) < shots for size in sizes])
    task = rows[is_example], labels[is_example], rows[~is_example]
    prior = np.array(sizes, "f4") if has_prior else None
    compiled = jax.jit(F.adaptive, static_argnames="classes")
    actual = compiled(*task, classes=len(sizes), prior=prior)
    assert (
        0.5 < actual.max(1).mean() < 0.99
    )  # so that the probabilities have something to differ in
    gaps = abs(actual - classify(*task, prior=prior).probabilities).max(1)
    # Among thousands of edges, rounding puts one or two on the other side of a threshold.
    assert np.quantile(gaps, 0.99) < 2e-3
    assert gaps.max() < 0.05


def test_classes_of_several_clusters_gain_from_each_example():
    rows, clusters = blobs([30] * 12, noise=0.6)
    labels, examples = clusters % 3, np.arange(0, 360, 30)
    assert (classify(rows[examples], labels[examples], rows).labels == labels).mean() > 0.97


def test_a_class_that_is_most_of_the_pile_gets_more_than_its_examples_suggest():
    rows, labels = blobs([420, 60, 60, 60], width=16, noise=2.0)
    examples = np.concatenate([np.flatnonzero(labels == label)[:8] for label in range(4)])
    ours, poisson = (
        (classify(rows[examples], labels[examples], rows, method=name).labels == labels).mean()
        for name in ("adaptive", "poisson")
    )
    assert ours > poisson + 0.03


def test_labels_that_mean_nothing_get_little_confidence():
    rows, _ = blobs([50] * 8, noise=1.0)
    labels = np.where(np.arange(400) % 10 == 0, np.random.default_rng(0).integers(4, size=400), -1)
    low, high = diagnosis.of(Solver([rows[:, None]], 4).solve(labels)).accuracy
    assert low <= 0.25 <= high < 0.7


def test_it_does_not_trail_poisson_learning_on_a_large_real_graph(real_data):
    data = np.load(real_data / "features/dinov2_val.npz")
    rows, labels, leads = data["features"], data["labels"], []
    for draw in range(3):  # one draw's lead varies by two points either way
        examples = np.arange(9600) % 600 // 5 == draw
        task = rows[examples], labels[examples], rows[~examples]
        ours, poisson = (classify(*task, method=name).labels for name in ("adaptive", "poisson"))
        leads.append((ours == labels[~examples]).mean() - (poisson == labels[~examples]).mean())
    assert np.mean(leads) >= 0


def test_examples_that_were_chosen_for_being_hard_empty_no_class(real_data):
    data = np.load(real_data / "features/dinov2_test.npz")
    rows, labels = (data[name][np.arange(12_000) % 600 < 100] for name in ("features", "labels"))
    rows = rows.astype(float) / np.linalg.norm(rows.astype(float), axis=1, keepdims=True)
    by_class = rows.reshape(20, 100, -1)
    least_typical = np.einsum("cnd,cd->cn", by_class, by_class.mean(1)).argsort().argsort() < 8
    examples = (least_typical | (np.arange(100) < 2)).ravel()
    actual = classify(rows[examples], labels[examples], rows[~examples]).labels
    assert np.bincount(actual, minlength=20).min() > 20  # of about 90
    assert (actual == labels[~examples]).mean() > 0.8
