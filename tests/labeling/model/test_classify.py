import jax
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array, csr_matrix
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

import ptn_jax
from ptn_jax import InputError, PoissonClassifier, classify, suggest
from ptn_jax.labeling.model import predictor
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.methods.adaptive.recipe import Recipe
from tests.made_up import blobs

ROWS, LABELS = blobs([30, 30, 30])
FIRST = [0, 30, 60]


def transduce(rows, labels):
    return Solver([rows[:, None]], labels.max() + 1).solve(labels)


def test_the_public_names():
    released = ["Classification", "InputError", "PoissonClassifier", "classify"]
    assert ptn_jax.__all__ == ["AccuracyCheck", *released, "load_model", "suggest"]
    assert all(getattr(ptn_jax, name) for name in ptn_jax.__all__)


@pytest.mark.parametrize("names", [["b", "007", "a"], [10**12, -1, 7]])
def test_labels_come_back_as_given(names):
    result = classify(ROWS[FIRST], names, ROWS)
    assert result.labels.tolist() == [names[label] for label in LABELS]
    assert result.classes.tolist() == sorted(names)
    np.testing.assert_allclose(result.probabilities.sum(1), 1, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_scale_of_features_plays_no_part(scale):
    np.testing.assert_array_equal(
        classify(ROWS[FIRST] * scale, range(3), ROWS * scale).labels, LABELS
    )


@pytest.mark.parametrize("method", ["adaptive", "dpn", "poisson"])
def test_one_query_and_few_points(method):
    for rows in ([5], [35], [65], [1, 2, 31, 32, 61, 62]):
        result = classify(ROWS[FIRST], range(3), ROWS[rows], method=method)
        np.testing.assert_array_equal(result.labels, LABELS[rows])


@pytest.mark.parametrize("counts", [(80, 0, 0), (0, 0, 80), (70, 8, 2)])
def test_shares_are_estimated(counts):
    rows, labels = blobs(np.add(counts, 1), noise=0.9)
    first = np.unique(labels, return_index=True)[1]
    result = classify(rows[first], range(3), np.delete(rows, first, 0))
    assert (result.labels == np.delete(labels, first)).mean() > 0.95


def test_a_prior_sets_the_counts():
    result = classify(ROWS[FIRST], list("abc"), ROWS, method="dpn", prior={"c": 0, "a": 2, "b": 1})
    counts = [(result.labels == name).sum() for name in "abc"]
    np.testing.assert_allclose(counts, [60, 30, 0], atol=1)
    assert "c" not in classify(ROWS[FIRST], list("abc"), ROWS, prior=[1, 1, 0]).labels


def test_points_of_other_classes_are_none_of_these():
    rows, labels = blobs([60] * 4)
    query = np.r_[1:21, 61:81]
    others = np.setdiff1d(np.arange(240), [0, 60, *query])
    result = classify(rows[[0, 60]], [0, 1], rows[query], rows[others])
    np.testing.assert_array_equal(result.labels, labels[query])
    assert roc_auc_score(labels[others] > 1, result.none_of_these) > 0.99
    assert ((result.none_of_these > 0.5) == (labels[others] > 1)).mean() > 0.95


def test_a_few_strangers_in_a_pile_get_low_confidence():
    rows, labels = blobs([40, 40, 4], noise=0.3)
    result = transduce(rows, np.where(np.isin(np.arange(84), [0, 40]), labels, -1))
    np.testing.assert_array_equal(result.none_of_these > 0.5, labels == 2)
    np.testing.assert_array_equal(result.hedged.max(1) < 0.8, labels == 2)


def test_a_large_task_with_many_classes():
    rows, labels = blobs([40] * 100, noise=0.5)
    assert (classify(rows[::40], range(100), rows).labels == labels).mean() > 0.98


def test_calls_of_similar_size_compile_once(caplog):
    classify(ROWS[FIRST], range(3), ROWS[:80], method="dpn")
    with jax.log_compiles():
        classify(ROWS[[*FIRST, 1]], [0, 1, 2, 0], ROWS[:70], ROWS[70:75], method="dpn")
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"query": ROWS * np.nan}, "query has NaN"),
        ({"unlabeled": ROWS[:, :5]}, "support has 32 values a row, and unlabeled has 5"),
        ({"query": [[1, 2], [3]]}, "different widths"),
        ({"query": ROWS[0]}, "rows of features"),
        ({"query": ROWS[:0]}, "no rows"),
        ({"support_labels": [0, 0, 0]}, "too few classes"),
        ({"support_labels": [0, 1]}, "one label for each of the 3"),
        ({"support_labels": [0, "1", None]}, "all integers or all strings"),
        ({"method": "magic"}, "magic.*adaptive, poisson"),
        ({"prior": [1, -1, 1]}, "prior must be"),
        ({"prior": {0: 1}}, "name each class"),
        ({"query": np.broadcast_to(ROWS[0], (10**8, 32))}, "too many"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        classify(**{"support": ROWS[FIRST], "support_labels": range(3), "query": ROWS} | changes)


def test_suggestions_help_more_than_random_picks(real_data):
    data = np.load(real_data / "features/dinov2_val.npz")
    features, gains = data["features"].astype("f4").reshape(16, 600, -1), []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rows = np.concatenate([rng.permutation(features[c])[:60] for c in rng.permutation(16)[:5]])
        truth = np.repeat(range(5), 60)
        labels = np.where(np.arange(300) % 60 < 2, truth, -1)
        suggested, free = suggest(rows, labels, 10), np.flatnonzero(labels < 0)
        scores = []
        for picks in (suggested, rng.permutation(free)[:10]):
            more = np.where(np.isin(np.arange(300), picks), truth, labels)
            scores.append((transduce(rows, more).probabilities.argmax(1) == truth)[more < 0].mean())
        gains.append(scores[0] - scores[1])
    assert np.mean(gains) > 0


@pytest.mark.parametrize("narrow", [False, True])
def test_the_estimator_spreads_one_label_a_class(narrow):
    # The narrow rows all lie in one direction, so only their positions tell the classes apart.
    rows = ROWS[:, :2] / 8 + 3 * (LABELS[:, None] + 1) if narrow else ROWS
    given = np.where(np.isin(np.arange(90), FIRST), LABELS + 5, -1)
    fitted = PoissonClassifier().fit(rows[::2], given[::2])
    np.testing.assert_array_equal(fitted.transduction_, LABELS[::2] + 5)
    assert fitted.score(rows[1::2], LABELS[1::2] + 5) == 1


@pytest.mark.filterwarnings("ignore:y has just -1")
def test_the_estimator_passes_scikit_learns_checks():
    check_estimator(PoissonClassifier(), on_skip=None)


def test_views_are_weighed_by_what_they_show():
    rows, labels = blobs([40] * 4, noise=0.9)
    noise = np.random.default_rng(1).standard_normal((160, 1, 32))
    views, first = np.concatenate([noise, *[rows[:, None]] * 3], 1), np.arange(160) % 40 < 3
    assert (classify(views[first], labels[first], views).labels == labels).mean() > 0.95
    assert (classify(noise[first], labels[first], noise).labels == labels).mean() < 0.5
    fitted = PoissonClassifier().fit(views[::2], np.where(first, labels, -1)[::2])
    assert fitted.score(views[1::2], labels[1::2]) > 0.95


NAMES = np.array(list("abc"), object)[LABELS]
IS_EXAMPLE = np.arange(90) % 30 < 4


@pytest.mark.parametrize(
    "given",
    [
        np.where(IS_EXAMPLE, NAMES, "-1"),
        np.where(IS_EXAMPLE, NAMES, -1),
        np.where(IS_EXAMPLE, NAMES, -1).tolist(),
        pd.Series(NAMES).where(IS_EXAMPLE),
        pd.Series(NAMES, dtype="string").where(IS_EXAMPLE),
        pd.Series(NAMES, dtype="category").where(IS_EXAMPLE),
        pd.Series(LABELS, dtype="Int64").where(IS_EXAMPLE),
        np.where(IS_EXAMPLE, LABELS, np.nan),
    ],
)
def test_every_way_of_saying_unlabeled(given):
    fitted = PoissonClassifier().fit(ROWS, given)
    np.testing.assert_array_equal(fitted.transduction_, fitted.classes_[LABELS])
    assert fitted.score(ROWS, given) == 1
    assert not IS_EXAMPLE[suggest(ROWS, given, 30)].any()


def test_a_grid_search_scores_only_the_labelled_rows():
    search = GridSearchCV(PoissonClassifier(), {"prior": [None, "uniform"]}, cv=2)
    assert search.fit(ROWS, np.where(IS_EXAMPLE, LABELS, -1)).best_score_ == 1


@pytest.mark.parametrize(
    "form", [csr_matrix, csr_array, pd.DataFrame, lambda rows: rows.astype(jax.numpy.bfloat16)]
)
def test_every_form_of_features(form):
    np.testing.assert_array_equal(classify(form(ROWS[FIRST]), range(3), form(ROWS)).labels, LABELS)
    fitted = PoissonClassifier().fit(form(ROWS), np.where(IS_EXAMPLE, LABELS, -1))
    np.testing.assert_array_equal(fitted.predict(form(ROWS)), LABELS)


def test_a_missing_feature_or_label_in_pandas_is_named():
    frame = pd.DataFrame(ROWS).astype("Float32")
    frame.iloc[7, 3] = pd.NA
    with pytest.raises(InputError, match="first in row 7"):
        classify(ROWS[FIRST], range(3), frame)
    with pytest.raises(InputError, match="none missing"):
        classify(ROWS[FIRST], pd.Series(["a", "b", None], dtype="string"), ROWS)


def test_suggestions_cover_the_pile_and_then_find_a_class_that_has_no_label():
    rows, labels = blobs([80, 40, 20, 10], noise=0.4)
    picks = suggest(rows, np.full(150, -1), 6)
    assert set(labels[picks]) == {0, 1, 2, 3}
    np.testing.assert_array_equal(suggest(rows, np.full(150, -1), 6), picks)
    known = np.where((labels < 3) & (np.arange(150) % 5 == 0), labels, -1)
    assert 3 in labels[suggest(rows, known, 2)]


@pytest.mark.parametrize("count", [0, 1, 87, 500])
def test_suggestions_are_different_unlabeled_rows(count):
    picks = suggest(
        np.repeat(ROWS[::3], 3, 0), np.where(np.isin(range(90), FIRST), LABELS, -1), count
    )
    assert len(set(picks) - set(FIRST)) == len(picks) == min(count, 87)


@pytest.mark.parametrize(
    ("labels", "count", "message"), [(LABELS[1:], 3, "each of the 90"), (LABELS, -1, "count must")]
)
def test_bad_input_to_suggest_is_named(labels, count, message):
    with pytest.raises(InputError, match=message):
        suggest(ROWS, labels, count)


def test_many_new_points_are_solved_along_with_the_pile():
    rows, labels = blobs([120] * 5, width=48, noise=2.4)
    known, is_new = np.where(np.arange(600) % 120 == 0, labels, -1), np.arange(600) % 4 > 0
    solver = Solver([rows[~is_new, None]], 5)
    model = predictor.fit(solver, solver.solve(known[~is_new]))
    together, alone = (
        model.predict_together([rows[is_new, None]], Recipe())[0],
        model.predict(rows[is_new]),
    )
    whole = transduce(rows, known).probabilities[is_new]
    together, alone, whole = (
        (probabilities.argmax(1) == labels[is_new]).mean()
        for probabilities in (together, alone, whole)
    )
    assert together > max(alone + 0.05, whole - 0.03)
    again, _ = model.predict_together([rows[~is_new, None]], Recipe())
    np.testing.assert_allclose(again, model.probabilities, atol=1e-3)
