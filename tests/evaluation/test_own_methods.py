"""A researcher's own method, sweeps, and tables of the results."""

import csv
import json
import shutil
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from ptn_jax import InputError, classify, experiments
from ptn_jax.evaluation import runner
from ptn_jax.methods.user_method import UserMethod
from ptn_jax.system.journal import Journal
from tests.made_up import blobs

ROOT = Path(__file__).parents[2]
ROWS, LABELS = blobs([30] * 7, noise=2)
MINE = """
import jax, numpy as np
import helper

def Nearest(support, support_labels, query, unlabeled=None, classes=5, *, sign=1):
    return helper.SIGN * sign * query @ (jax.nn.one_hot(support_labels, classes).T @ support).T

def transposed(*episode, classes):
    return Nearest(*episode).T

def in_numpy(support, support_labels, query, unlabeled, classes):
    return np.asarray(query)

def short(support, query):
    pass
"""


@pytest.fixture
def evaluate(ptn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "helper", raising=False)
    np.savez("f.npz", features=ROWS, labels=LABELS)
    Path("mine.py").write_text(MINE)
    Path("helper.py").write_text("SIGN = 1")
    common = "evaluate", "--features=f.npz", "--out=r.json", "--episodes=8"
    return lambda *flags, **options: ptn(*common, *flags, **options)


def scores(name="r.json"):
    return {k: v["per_episode"] for k, v in json.loads(Path(name).read_text())["methods"].items()}


def nearest(support, support_labels, query, unlabeled=None, classes=5):
    return query @ ((support_labels == np.arange(classes)[:, None]) @ support).T


def test_a_method_of_ones_own_is_scored_on_the_same_episodes(evaluate):
    shutil.copy(ROOT / "examples/own_method.py", "example.py")
    assert len(Path("example.py").read_text().splitlines()) < 40
    said = evaluate(
        "--method=SimpleShot, mine.py:Nearest,mine:Nearest,example.py:refined", "--ways=4"
    )
    drawn = experiments.sample_episodes(LABELS, 8, ways=4)
    parts = zip(ROWS[drawn.support], drawn.support_labels, ROWS[drawn.query], strict=True)
    labels = [nearest(*episode, classes=4).argmax(1) for episode in parts]
    wanted = 100 * (labels == drawn.query_labels).mean(1)
    from_python = experiments.evaluate({"mine": nearest}, ROWS, drawn)["mine"].per_episode
    for actual in (scores()["mine.py:Nearest"], scores()["mine:Nearest"], from_python):
        np.testing.assert_allclose(actual, wanted)
    assert f"{np.mean(wanted - scores()['simpleshot']):+.2f} ±" in said
    assert np.mean(scores()["example.py:refined"]) > np.mean(wanted)


def test_a_stopped_run_is_not_reused_after_a_helper_changes(evaluate, monkeypatch):
    store = Journal.store

    def stop(journal, results):
        store(journal, results)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "store", stop)
        evaluate("--method=mine.py:Nearest", fails=True)
    assert Path("r.json.partial").exists()
    monkeypatch.setattr("helper.SIGN", -1)
    evaluate("--method=mine.py:Nearest")
    assert np.mean(scores()["mine.py:Nearest"]) < 15


def test_a_method_with_a_callback_is_never_taken_for_an_earlier_one():
    def in_python(sign):
        def method(support, support_labels, query, unlabeled, classes):
            return jax.pure_callback(lambda x: sign * x, query[:, :5], query[:, :5])

        return UserMethod("mine", method)

    drawn = experiments.sample_episodes(LABELS, 2)
    assert len({runner.users_program(in_python(sign), drawn, 32, None) for sign in (1, -1)}) == 2


@pytest.mark.parametrize(
    ("methods", "sweep", "message"),
    [
        ([lambda *x, classes: x[2], lambda *x, classes: -x[2]], None, "Two methods are called"),
        (["tim"], {"tim.rate": []}, "must be a list of values"),
        (["tim"], {"tim.rate": 0.1}, "must be a list of values"),
    ],
)
def test_no_method_is_dropped_in_silence(methods, sweep, message):
    with pytest.raises(InputError, match=message):
        experiments.evaluate(methods, ROWS, experiments.sample_episodes(LABELS, 2), sweep=sweep)


def test_a_table_keeps_different_episodes_from_python_apart(ptn, evaluate):
    for name, unlabeled, seed in (("a", 2, 0), ("b", 4, 0), ("c", 4, 1)):
        drawn = experiments.sample_episodes(LABELS, 2, unlabeled=unlabeled, seed=seed)
        experiments.evaluate([nearest], ROWS, drawn, out=f"{name}.json")
    headings = "| Method | 10 unlabeled | 20 unlabeled b.json | 20 unlabeled c.json |"
    assert headings in ptn("table", "a.json", "b.json", "c.json")


def test_classify_takes_a_function():
    result = classify(ROWS[[0, 40]], ["a", "b"], ROWS[1:60], method=nearest)
    cosines = ROWS[1:60] @ ROWS[[0, 40]].T
    np.testing.assert_array_equal(result.labels, np.array(["a", "b"])[cosines.argmax(1)])
    np.testing.assert_allclose(result.probabilities.sum(1), 1, 1e-5)
    with pytest.raises(InputError, match=r"\(59, 2\) here"):
        classify(ROWS[[0, 40]], [0, 1], ROWS[1:60], method=lambda s, y, q, u, classes: q)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--method=gone.py:f", "gone.py does not exist"),
        ("--method=mine.py", "FILE.py:NAME"),
        ("--method=mine.py:nearest", "has no 'nearest'. It defines: Nearest, transposed"),
        ("--method=mine.py:transposed", "(75, 5) here. It returned the shape (5, 75)"),
        ("--method=mine.py:in_numpy", "at line 12 of mine.py"),
        ("--method=mine.py:short", "must be a function of (support, support_labels"),
        ("--method=no_module:f", "No module named 'no_module'"),
        ("--sweep=inference.neighbours", "a field and its values"),
        ("--sweep=tim.rate=1,2", "is no setting of adaptive"),
        ("--out=s.tex", "ptn table"),
    ],
)
def test_each_wrong_use_is_named(evaluate, flag, message):
    assert message in evaluate(flag, fails=True)
    assert not Path("r.json").exists()


def test_a_sweep_is_the_grid_of_single_runs(evaluate):
    sweeps = "bd_cspn.shift=0,1", "bd_cspn.sharpness=0,9", "Nearest.sign=1,-1"
    evaluate("--method=bd_cspn,simpleshot,mine.py:Nearest", *(f"--sweep={s}" for s in sweeps))
    swept = scores()
    evaluate("--method=bd_cspn", "--config.bd_cspn.shift=1", "--config.bd_cspn.sharpness=9")
    assert swept["bd_cspn (bd_cspn.shift=1.0, bd_cspn.sharpness=9.0)"] == scores()["bd_cspn"]
    assert len(swept) == len({tuple(each) for each in swept.values()}) == 7
    assert scores("r.1.json") == swept


def test_results_are_replaced_only_by_the_same(evaluate):
    evaluate("--method=simpleshot")
    evaluate("--method=simpleshot,mine.py:Nearest")
    evaluate("--method=simpleshot,mine.py:Nearest")
    assert not Path("r.1.json").exists()
    assert "kept as r.1.json" in evaluate("--method=simpleshot", "--seed=1")


def test_a_table_merges_results_and_keeps_an_edited_file(ptn, evaluate):
    evaluate("--method=simpleshot", "--out=a.json")
    evaluate("--method=simpleshot", "--shots=5", "--out=b.json")
    results = json.loads(Path("a.json").read_text())
    results["methods"] = {"=a_b|<α>&": results["methods"]["simpleshot"]}
    Path("c.json").write_text(json.dumps(results))
    for suffix in ("csv", "md", "tex"):
        ptn("table", "a.json", "b.json", "c.json", f"--out=t.{suffix}")
    one, five = (f"{np.mean(scores(name)['simpleshot']):.2f}" for name in ("a.json", "b.json"))
    rows = list(csv.reader(Path("t.csv").read_text("utf-8-sig").splitlines()))
    assert [[row[0], *row[1::2]] for row in rows] == [
        ["Method", "1-shot", "5-shot"],
        ["simpleshot", one, five],
        ["'=a_b|<α>&", one, ""],
    ]
    assert r"=a\_b$|$$<$(U+03B1)$>$\& & " + one in Path("t.tex").read_text()
    assert r"| =a_b\|\<α>\& | " + one in Path("t.md").read_text()
    ptn("table", "a.json", "--out=t.tex")
    Path("t.tex").write_text(Path("t.tex").read_text() + "% mine")
    assert "edited" in ptn("table", "b.json", "--out=t.tex", fails=True)
    assert "not a readable results file" in ptn("table", "f.npz", fails=True)
    assert "simpleshot" in ptn("table", ROOT / "tests/stored/1/results.json")
