"""These tests lower the thresholds until a pile of a few thousand points counts as large."""

import numpy as np
import pytest

from ptn_jax import PoissonClassifier, classify, suggest
from ptn_jax.graph import landmarks
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive import thresholds
from ptn_jax.numerics.compact import CompactPoints
from tests import plain
from tests.labelled import assert_right, command, table
from tests.made_up import blobs

SIZES = [900, 600, 600, 300, 300, 300]
FORMS = {
    "outlined": {},
    "smoothed on a sample": {"LEAST_SMOOTHED": 1500, "SMOOTHED_PER_CLASS": 0},
    "compact": {"LEAST_SMOOTHED": 1500, "SMOOTHED_PER_CLASS": 0, "MOST_IN_FLOAT32": 2000},
}


def make_large(monkeypatch, form):
    for name, value in ({"LARGE_PILE": 1000, "LEAST_LANDMARKS": 600} | FORMS[form]).items():
        monkeypatch.setattr(thresholds, name, value)


def pile(shots):
    rows, labels = blobs(SIZES, noise=1.5)
    return rows, labels, np.concatenate([np.arange(size) < shots for size in SIZES])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("shots", "prior"), [(1, None), (2, SIZES), (12, None)])
def test_the_labels_are_about_those_of_the_whole_graph(monkeypatch, form, shots, prior):
    rows, labels, is_example = pile(shots)
    task = rows[is_example], labels[is_example], rows[~is_example]
    whole = classify(*task, prior=prior)
    make_large(monkeypatch, form)
    result = classify(*task, prior=prior)
    assert not np.array_equal(result.probabilities, whole.probabilities)
    np.testing.assert_allclose(result.probabilities.sum(1), 1, atol=1e-4)
    right, at_best = ((run.labels == labels[~is_example]).mean() for run in (result, whole))
    assert right > max(at_best - 0.02, 0.8)


@pytest.mark.parametrize("form", ["outlined", "smoothed on a sample"])
def test_junk_and_an_unknown_class_stand_out_as_on_the_whole_graph(monkeypatch, real_data, form):
    data = np.load(real_data / "features/dinov2_test.npz")
    rows, labels = data["features"][:6300], data["labels"][:6300]  # the last 300 are of an eleventh
    examples = (np.arange(6300) % 600 < 3) & (labels < 10)
    unlabeled = np.r_[rows, np.random.default_rng(1).standard_normal((20, rows.shape[1]))]

    def aurocs():
        result = classify(rows[examples], labels[examples], rows[:1], unlabeled).none_of_these
        strangers = result[6000:6300], result[6300:]
        return np.array([(group[:, None] > result[:6000]).mean() for group in strangers])

    on_the_whole_graph = aurocs()
    make_large(monkeypatch, form)
    assert (aurocs() > np.maximum(on_the_whole_graph - 0.05, 0.75)).all()


def test_smoothing_reaches_beyond_a_long_burst_of_near_copies(monkeypatch):
    scenes, labels = blobs([50] * 4, noise=1.0)
    rows = np.tile(scenes, (40, 1)) + 0.1 * np.random.default_rng(0).standard_normal((8000, 32))

    def likeness_within_classes():
        smoothed = Solver([rows[:, None]], 4).geometries[0].smoothed[:200]
        return (smoothed @ smoothed.T)[labels[:, None] == labels].mean()

    on_the_whole_graph = likeness_within_classes()
    make_large(monkeypatch, "compact")
    monkeypatch.setattr(thresholds, "LEAST_SMOOTHED", 400)
    assert likeness_within_classes() > on_the_whole_graph + 0.1


def test_compact_points_serve_suggestions_and_predictions(monkeypatch):
    make_large(monkeypatch, "compact")
    rows, labels, is_example = pile(shots=3)
    given = np.where(is_example, labels, -1)
    assert len(set(labels[suggest(rows, np.full(len(rows), -1), 30)])) == len(SIZES)
    model = PoissonClassifier().fit(rows, given)
    assert (model.predict(rows) == model.transduction_).mean() > 0.99
    assert (model.transduction_ == labels).mean() > 0.8


def test_a_compact_pile_is_labelled_and_predicted_by_the_commands(ptn, home, monkeypatch):
    make_large(monkeypatch, "compact")
    limits = {"LARGE_PILE": 25, "LEAST_LANDMARKS": 0, "LEAST_SMOOTHED": 28}
    for name, value in (limits | {"MOST_IN_FLOAT32": 30}).items():
        monkeypatch.setattr(thresholds, name, value)
    ptn(*command())
    assert_right(table(), 30)
    ptn("predict", "--model=out", "--images=pile", "--out=again.csv")
    assert table("again.csv") == table()


def test_compact_points_multiply_as_their_array_does():
    rng = np.random.default_rng(0)
    rows, right, left = (rng.random(shape, "f4") for shape in ((9000, 8), (8, 3), (2, 9000)))
    points = CompactPoints(rows)
    np.testing.assert_allclose(points @ right, rows @ right, rtol=1e-3)
    np.testing.assert_allclose(left @ points, left @ rows, rtol=1e-3)
    assert points[[5, 2]].dtype == np.float32


def test_a_point_gets_the_weighted_mean_of_its_nearest_landmarks():
    points, rows = plain.unit(blobs([100] * 3)[0]).astype("f4"), np.arange(0, 300, 4)
    distances = ((points[:, None] - points[rows]) ** 2).sum(-1)
    radius = np.sort(distances)[:, 4:5]
    weights = np.exp(-6 * distances / radius) * (distances <= radius)
    scores = np.random.default_rng(0).random((2, 300))
    np.testing.assert_allclose(
        landmarks.build(points, rows, nearest=5, decay=6).spread(scores),
        scores[:, rows] @ (weights / weights.sum(1, keepdims=True)).T,
        atol=1e-3,
    )


@pytest.mark.parametrize("form", FORMS)
def test_thousands_of_copies_of_the_examples_take_their_labels(monkeypatch, form):
    make_large(monkeypatch, form)
    examples, labels = blobs([1] * 3)
    copied = np.repeat(labels, 3000)
    np.testing.assert_array_equal(classify(examples, labels, examples[copied]).labels, copied)


def test_rounding_in_the_scatter_of_many_copies_breaks_nothing():
    examples, labels = blobs([1] * 3)
    result = classify(examples, labels, examples[np.repeat(labels, [4000, 1000, 30])])
    assert (result.labels[:4000] == 0).all()
