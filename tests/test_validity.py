"""The public functions must never return a wrong number in silence, however odd the input."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ptn_jax import InputError, PoissonClassifier, classify
from ptn_jax import functional as F
from ptn_jax.config import Config
from ptn_jax.methods import episode
from ptn_jax.methods.registry import METHODS, settings_for
from tests.made_up import blobs


def task(ways=5, shots=1, seed=0, noise=1.4):
    """Return `F.dpn`'s arguments, with 10 queries and 6 unlabeled rows a class, and the truth."""
    rows, labels = blobs([shots + 16] * ways, noise=noise, seed=seed)
    place = np.arange(len(rows)) % (shots + 16) - shots
    support, query = place < 0, (place >= 0) & (place < 10)
    return (rows[support], labels[support], rows[query], rows[place >= 10]), labels[query]


@pytest.mark.parametrize("method", [F.poisson, F.dpn, F.adaptive])
@pytest.mark.parametrize("shots", [1, 3])
def test_classes_with_no_example_never_win_and_cost_nothing(method, shots):
    tasks, truth = zip(*(task(3, shots, seed, noise=1.8) for seed in range(12)), strict=True)
    arrays = [np.stack(parts) for parts in zip(*tasks, strict=True)]
    spare, exact = (
        jax.jit(jax.vmap(functools.partial(method, classes=n)))(*arrays) for n in (5, 3)
    )
    assert not spare[..., 3:].any()
    np.testing.assert_allclose(spare.sum(-1), 1, atol=1e-5)
    assert (spare.argmax(-1) == np.array(truth)).mean() > (
        exact.argmax(-1) == np.array(truth)
    ).mean() - 0.01


def test_an_invalid_episode_is_nan_under_tracing_and_the_others_are_untouched():
    arrays = [np.stack([part] * 5) for part in task()[0]]
    priors = np.ones((5, 5), "f4")
    arrays[1][1, 0], arrays[2][2, 0, 0], priors[3, 0], priors[4] = 5, np.nan, -1, 0
    scores = jax.jit(jax.vmap(lambda *xs: F.dpn(*xs[:-1], prior=xs[-1])))(*arrays, priors)
    assert np.isfinite(scores[0]).all() and np.isnan(scores[1:]).all()
    broken = np.ones((2, 4, 2), "f4")
    broken[1, 0, 0] = np.nan
    labels = jax.jit(jax.vmap(F.project_volume, (0, None)))(broken, np.array([1, 3]))
    assert sorted(labels[0]) == [0, 1, 1, 1] and (labels[1] == -1).all()


SUPPORT, LABELS, QUERY, UNLABELED = task()[0]
WEIGHTS, SCORES, PARTLY = np.ones((4, 4)), np.eye(4, 2), np.array([0, 1, -1, -1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: F.dpn(SUPPORT, LABELS, QUERY, classes=3), "classes=3, support_labels"),
        (lambda: jax.jit(F.poisson)(QUERY[:10], LABELS, QUERY), "support_labels has 5 rows"),
        (lambda: jax.jit(F.poisson)(SUPPORT, LABELS, QUERY[:, :3]), "query has 3 values a row"),
        (lambda: F.poisson(SUPPORT, LABELS, QUERY * np.inf), "query has values that are NaN"),
        (lambda: F.dpn(SUPPORT, LABELS, QUERY, prior=[1, 1, 1, 1, np.nan]), "prior has values"),
        (lambda: F.adaptive(SUPPORT, LABELS, QUERY, prior=[1, 1, 1, 1, -1]), "prior must not be"),
        (lambda: F.dpn(SUPPORT, LABELS, QUERY, prior=[1, 1]), "prior has 2 classes"),
        (lambda: F.dpn(SUPPORT, LABELS, QUERY, neighbours=0), "neighbours must be"),
        (lambda: F.dpn(SUPPORT, LABELS, QUERY, source_weight=np.nan), "source_weight must be"),
        (lambda: F.knn_graph(QUERY, neighbours=0), "neighbours must be"),
        (lambda: F.knn_graph(np.r_[QUERY, np.nan * QUERY[:1]]), "points has values"),
        (lambda: F.poisson_learning(WEIGHTS, PARTLY - 2, 2), "labels must be"),
        (lambda: F.volume_mbo(WEIGHTS, SCORES, PARTLY, [0.5, 0.5]), "not shares"),
        (lambda: F.project_volume(SCORES * np.nan, [2, 2]), "scores has values"),
        (lambda: F.nt_xent(QUERY, QUERY[:4]), "second has 4 images"),
        (lambda: F.transfer_loss(QUERY, QUERY, temperature=0), "temperature must be"),
    ],
)
def test_what_can_be_checked_raises(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_losses_and_the_graph_do_not_overflow():
    first, second = QUERY[:8], QUERY[8:16]
    wanted = float(F.nt_xent(first, second))
    assert float(F.nt_xent(*(np.float16(300 * x) for x in (first, second)))) == pytest.approx(
        wanted, 1e-3
    )
    assert float(F.nt_xent(1e25 * first, 1e-25 * second)) == pytest.approx(wanted, 1e-5)
    np.testing.assert_allclose(F.knn_graph(1e-20 * QUERY, 5), F.knn_graph(QUERY, 5), atol=1e-4)


@functools.cache
def labeller(name):
    def labels(*arrays):
        return episode.solve(METHODS[name], settings_for(name, Config()), *arrays, 5, None).argmax(
            1
        )

    return jax.jit(labels)


@pytest.mark.parametrize("name", METHODS)
@settings(max_examples=6)
@given(seed=st.integers(0, 999), power=st.sampled_from([-70, -20, 30, 70]))
def test_labels_do_not_change_with_scale_order_or_copies(name, seed, power):
    (support, labels, query, unlabeled), _ = task(seed=seed, noise=1.0)
    rng = np.random.default_rng(seed)

    def run(support, labels, query, unlabeled, copied):
        return labeller(name)(support, labels, query, np.r_[unlabeled, copied.repeat(100, 0)])

    usual = run(support, labels, query, unlabeled, unlabeled[:1])
    scaled = (np.float32(2.0**power) * rows for rows in (query, unlabeled, unlabeled[:1]))
    np.testing.assert_array_equal(run(np.float32(2.0**power) * support, labels, *scaled), usual)
    first, second = rng.permutation(5), rng.permutation(50)
    moved = support[first], labels[first], query[second], rng.permutation(unlabeled)
    np.testing.assert_array_equal(run(*moved, unlabeled[:1]), usual[second])
    np.testing.assert_array_equal(run(support, labels, query, unlabeled, query[:1]), usual)


@pytest.mark.parametrize("method", ["adaptive", "dpn"])
def test_classify_solves_copies_once(method):
    usual = classify(SUPPORT, LABELS, QUERY, UNLABELED, method).probabilities
    others = np.r_[UNLABELED, UNLABELED[:1].repeat(100, 0), QUERY, SUPPORT]
    result = classify(SUPPORT, LABELS, np.r_[QUERY, QUERY[:3]], others, method)
    np.testing.assert_allclose(result.probabilities, np.r_[usual, usual[:3]], atol=1e-6)
    assert method == "dpn" or len(result.none_of_these) == len(others)


def test_the_estimator_solves_copies_once():
    rows, labels = np.r_[SUPPORT, QUERY, QUERY[:1].repeat(100, 0)], np.r_[LABELS, [-1] * 150]
    few, many = (PoissonClassifier().fit(rows[:n], labels[:n]).transduction_ for n in (55, 155))
    np.testing.assert_array_equal(many, np.r_[few, [few[5]] * 100])
