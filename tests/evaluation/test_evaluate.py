import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ptn_jax import InputError, classify
from ptn_jax.config import Inference
from ptn_jax.data import feature_files
from ptn_jax.evaluation import runner
from ptn_jax.evaluation.sampling import Protocol, sample, set_aside
from ptn_jax.evaluation.statistics import half_interval
from ptn_jax.methods.registry import METHODS
from ptn_jax.system.devices import DeviceGroup
from tests.made_up import blobs

ROWS, LABELS = blobs(range(60, 72), noise=1.6)


def drawn(count=3, seed=0, **protocol):
    return sample(Protocol(**protocol), "data", LABELS, list(map(str, range(12))), count, seed)


@given(
    st.sampled_from(["balanced", "skewed", "distractors"]), st.integers(1, 3), st.integers(0, 99)
)
def test_episodes_are_disjoint_and_truly_labelled(kind, shots, seed):
    episodes = drawn(
        seed=seed, kind=kind, shots=shots, queries=4, unlabeled=10, distractor_classes=3
    )
    for one in (episodes[np.array(i)] for i in range(3)):
        rows = np.r_[one.support, one.unlabeled, one.query]
        assert len(set(rows)) == len(rows) == 5 * (shots + 14) + 30 * (kind == "distractors")
        classes = LABELS[one.support[:5]]
        np.testing.assert_array_equal(classes[one.support_labels], LABELS[one.support])
        np.testing.assert_array_equal(classes[one.query_labels], LABELS[one.query])
        assert len(set(LABELS[rows])) == (8 if kind == "distractors" else 5)


def test_episodes_are_seeded_and_nested():
    few, many = drawn(unlabeled=5), drawn(200, shots=5, unlabeled=5)
    np.testing.assert_array_equal(many[:3].with_shots(1).rows, few.rows)
    assert (drawn(seed=1, unlabeled=5).rows != few.rows).any()


def test_skewed_shares_have_the_dirichlets_spread():
    shares = (drawn(2000, kind="skewed", queries=8).query_labels == 0).mean(1)
    assert shares.std() == pytest.approx(stats.betabinom(40, 2, 8).std() / 40, rel=0.06)


def test_a_pool_takes_only_free_rows():
    pool = set_aside(LABELS, np.arange(len(LABELS)) % 2 == 0, 7, 0)
    assert np.bincount(LABELS[pool]).tolist() == [7] * 12
    assert not (pool % 2).any()


def test_intervals():
    values = np.random.default_rng(0).random(600)
    assert half_interval(values) == pytest.approx(1.96 * stats.sem(values))
    assert half_interval(values[:3]) == pytest.approx(
        stats.t.interval(0.95, 2, 0, stats.sem(values[:3]))[1]
    )


@pytest.mark.parametrize("name", ["dpn", "adaptive"])
@pytest.mark.parametrize(("count", "width"), [(1, 4), (4, 1)], ids=["vmapped", "four devices"])
def test_a_batch_equals_its_episodes_one_by_one(name, count, width):
    episodes, spec = (
        drawn(32),
        runner.ProgramSpec(METHODS[name], Inference(), 5, 75, on_prototypes=False),
    )
    features, labels = ROWS[episodes.rows], episodes.support_labels
    group = DeviceGroup(tuple(jax.devices()[:count]), 0, 1)
    together = runner.batched(spec, width, group)(*group.split((features, labels)), None)
    one = jax.jit(runner.predict, static_argnums=0)
    alone = [one(spec, *episode, None) for episode in zip(features, labels, strict=True)]
    np.testing.assert_array_equal(np.reshape(together, (32, 75)), alone)


@pytest.fixture
def evaluate(ptn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("f.npz", features=ROWS, labels=LABELS, class_names=[f"c{i:02}" for i in range(12)])
    return lambda *flags, **options: ptn(
        "evaluate", "--features=f.npz", "--out=r.json", *flags, **options
    )


def test_the_results_file_and_the_paired_difference(evaluate, tmp_path):
    output = evaluate("--method=simpleshot,dpn", "--episodes=50")
    results = json.loads((tmp_path / "r.json").read_text())
    first, second = (np.array(score["per_episode"]) for score in results["methods"].values())
    assert results["methods"]["dpn"].keys() == {
        "accuracy",
        "ci95",
        "seconds_per_episode",
        "per_episode",
    }
    assert results["methods"]["dpn"]["accuracy"] == pytest.approx(second.mean())
    assert (results["version"], results["settings"]["episodes"], len(first)) == (1, 50, 50)
    assert f"{(second - first).mean():+.2f} ± {1.96 * stats.sem(second - first):.2f}" in output


@pytest.mark.parametrize(
    ("kind", "unlabeled", "rows", "others"),
    [("balanced", 10, 50, 0), ("distractors", 10, 80, 3), ("skewed", None, 50, 0)],
)
def test_the_settings_of_an_episode_file_are_true(
    evaluate, tmp_path, kind, unlabeled, rows, others
):
    np.savez("e.npz", **vars(drawn(kind=kind, queries=4, unlabeled=10, distractor_classes=3)))
    evaluate("--method=simpleshot", "--episode_file=e.npz")
    settings = json.loads((tmp_path / "r.json").read_text())["settings"]
    names = "protocol", "unlabeled", "unlabeled_rows", "distractor_classes"
    assert [settings[name] for name in names] == [kind, unlabeled, rows, others]


@pytest.mark.parametrize("unlabeled", [-1, "-1", np.nan])
def test_unlabeled_rows_are_never_drawn_as_a_class(evaluate, tmp_path, unlabeled):
    rows, labels = blobs([40] * 5, noise=0.2)
    labels = np.where(np.arange(200) % 2, labels.astype(type(unlabeled)), unlabeled)
    np.savez("f.npz", features=rows, labels=labels)
    evaluate("--method=simpleshot", "--episodes=30")
    assert json.loads((tmp_path / "r.json").read_text())["methods"]["simpleshot"]["accuracy"] == 100


def test_features_in_bfloat16_are_read(tmp_path):
    np.savez(tmp_path / "f.npz", features=ROWS.astype(jax.numpy.bfloat16))
    np.testing.assert_allclose(feature_files.read(tmp_path / "f.npz").values, ROWS, rtol=1e-2)


def test_scores_that_are_not_finite_give_no_label(evaluate, monkeypatch):
    monkeypatch.setitem(METHODS, "tim", lambda task, _: task.targets * np.nan)
    assert "not finite" in evaluate("--method=tim", "--episodes=2", fails=True)
    with pytest.raises(InputError, match="not finite"):
        classify(ROWS[[0, 70]], [0, 1], ROWS[:9], method="tim")


def test_row_order_tells_a_method_nothing(evaluate, tmp_path):
    np.savez("f.npz", features=np.ones_like(ROWS))
    each = {"support": np.arange(5), "query": np.arange(5, 80), "support_labels": np.arange(5)}
    each["query_labels"] = np.repeat(range(5), 15)
    np.savez("e.npz", **{name: np.tile(rows, (100, 1)) for name, rows in each.items()})
    evaluate("--method=dpn", "--episode_file=e.npz")
    assert json.loads((tmp_path / "r.json").read_text())["methods"]["dpn"][
        "accuracy"
    ] == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--features=gone.npz", "gone.npz does not exist"),
        ("--features=nan.npz", "NaN"),
        ("--unlabeled=50", "Class 'c00' in f.npz has 60 images, but an episode needs 66"),
        ("--ways=13", "has 12 classes, too few"),
        ("--ways=x", "--ways"),
        ("--episodes=0", "--episodes must be 1 or more"),
        ("--method=dpn,magic", "Unknown method 'magic'. Choose from: adaptive"),
        ("--method=ptn", "needs images"),
        ("--protocol=distractors", "needs --unlabeled"),
        ("--config=big", "Choose from: mini_imagenet"),
        ("--config.inference.neighbours=0", "must be 1 or more"),
        ("--config.k=3", "Unknown config field"),
        ("--episode_file=f.npz", "not an episode file"),
        ("--episode_file=far.npz", "the data has 786"),
        ("--data=digits", "either --features"),
        ("--out=.", "is a folder"),
        ("--colour=red", "colour"),
    ],
)
def test_bad_input_gets_one_clear_message(evaluate, tmp_path, flag, message):
    np.savez("nan.npz", features=ROWS * np.nan, labels=LABELS)
    np.savez("far.npz", **vars(drawn().with_rows(drawn().rows + 786)))
    assert message in evaluate(flag, fails=True)
    assert not (tmp_path / "r.json").exists()
