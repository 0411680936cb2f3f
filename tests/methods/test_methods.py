import functools

import jax
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from ptn_jax.config import Config
from ptn_jax.config.baselines import Logistic
from ptn_jax.graph import knn
from ptn_jax.methods.logistic import logistic
from ptn_jax.methods.registry import METHODS, settings_for
from ptn_jax.methods.task import centred
from tests.made_up import episode


@functools.cache
def compiled(name):
    return jax.jit(lambda task: METHODS[name](task, settings_for(name, Config())))


def padded(task, filler=0.0):
    """Add eight rows of padding, so that every test here shares one program for each method."""
    return task._replace(
        features=np.pad(task.features, ((0, 8), (0, 0)), constant_values=filler),
        is_query=np.pad(task.is_query, (0, 8)),
        valid=np.pad(task.valid, (0, 8)),
    )


def run(name, task, filler=0.0):
    return np.asarray(compiled(name)(padded(task, filler)))[:, 5:-8]


@pytest.mark.parametrize("name", METHODS)
class TestEveryMethod:
    def test_labels_clear_classes(self, name):
        task, labels = episode(noise=0.6)
        probabilities = run(name, task)
        np.testing.assert_allclose(probabilities.sum(0), 1, atol=1e-5)
        assert (probabilities.argmax(0) == labels[5:]).mean() > 0.95

    def test_permuting_rows_permutes_the_result(self, name):
        task, _ = episode(noise=1.5)
        order = np.random.default_rng(0).permutation(75)
        moved = task._replace(features=task.features[np.r_[:5, 5 + order]])
        np.testing.assert_array_equal(run(name, moved).argmax(0), run(name, task).argmax(0)[order])

    def test_padding_plays_no_part(self, name):
        task, _ = episode(noise=1.5)
        np.testing.assert_array_equal(run(name, task, 3.0).argmax(0), run(name, task).argmax(0))

    @pytest.mark.parametrize("filler", [0.0, 1.0])
    def test_identical_points_give_finite_scores(self, name, filler):
        task, _ = episode()
        assert np.isfinite(run(name, task._replace(features=np.full((80, 32), filler, "f4")))).all()

    def test_duplicates_in_a_disconnected_graph_get_their_class(self, name):
        task, labels = episode(noise=0.0)
        np.testing.assert_array_equal(run(name, task).argmax(0), labels[5:])


@pytest.mark.parametrize("name", ["poisson", "dpn", "adaptive"])
def test_the_graph_in_strips_equals_the_dense_one(name, monkeypatch):
    task, _ = episode(noise=1.5)
    wanted = run(name, task)
    monkeypatch.setattr(knn, "DENSE_LIMIT", 0)
    actual = np.asarray(METHODS[name](jax.device_put(padded(task)), settings_for(name, Config())))[
        :, 5:-8
    ]
    np.testing.assert_array_equal(actual.argmax(0), wanted.argmax(0))
    if name != "dpn":  # its prices are not unique
        np.testing.assert_allclose(actual, wanted, atol=1e-3)


def test_logistic_agrees_with_scikit_learn():
    task, _ = episode()
    points = np.c_[centred(task), np.ones(80)]
    peer = LogisticRegression(C=2, fit_intercept=False, tol=1e-8).fit(points[:5], range(5))
    actual = logistic(task, Logistic(penalty=0.5))
    np.testing.assert_allclose(actual.T, peer.predict_proba(points), atol=1e-3)
