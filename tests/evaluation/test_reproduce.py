import dataclasses
import json

import numpy as np
import pytest
from PIL import Image

from ptn_jax import configs
from ptn_jax.config import override
from ptn_jax.data.sources import open_splits
from ptn_jax.evaluation import image_runs
from ptn_jax.evaluation.sampling import Protocol, sample
from ptn_jax.evaluation.study import layout, plots
from ptn_jax.evaluation.study.reproduce import reproduce
from ptn_jax.evaluation.text_tables import TextTable
from ptn_jax.system.journal import Journal

# One size of episode, apart from the distractors, keeps the compiling short.
CONFIG = override(
    configs.load("digits"),
    {
        "network.width": 1,
        "transfer.batch_size": 16,
        "transfer.max_steps": 2,
        "transmatch.steps": 2,
        "transductive_finetuning.steps": 2,
        "study.ways": 3,
        "study.shots": [1],
        "study.unlabeled": [10],
        "study.main_unlabeled": 10,
        "study.distractor_unlabeled": [10],
        "study.episodes": 4,
        "study.transfer_episodes": 3,
        "study.finetuning_episodes": 2,
        "study.other_trained_episodes": 2,
    },
)
SPLITS = open_splits("digits")
TRAINED = {"ptn", *image_runs.FINE_TUNERS}


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    return tmp_path_factory.mktemp("study")


@pytest.fixture
def computed(workdir, monkeypatch):
    """Runs the study without its plots, and returns how many pieces of each kind were new."""
    monkeypatch.setattr(plots, "write", lambda *_: None)
    reproduce(CONFIG, SPLITS, workdir)
    return lambda config=CONFIG, splits=SPLITS: +reproduce(config, splits, workdir).computed


def test_every_table_and_plot_is_written(workdir):
    reproduce(CONFIG, SPLITS, workdir)
    names = [sheet.name for sheet in layout.sheets(CONFIG.study)]
    assert names == ["comparison", "ablation", "unlabeled_1shot", "distractors_1shot", "time"]
    for name in names:
        assert "(n=3)" in (workdir / f"tables/{name}.md").read_text()
        assert r"$\pm$" in (workdir / f"tables/{name}.tex").read_text()
        assert np.asarray(Image.open(workdir / f"plots/{name}.png")).std() > 10
    assert "Quoted from the paper" in (workdir / "tables/quoted.md").read_text()
    cells = json.loads((workdir / "study.json").read_text())["cells"]
    assert min(cell["accuracy"] for cell in cells) > 36  # chance is 33


def test_a_second_call_computes_nothing(computed):
    assert not computed()


def test_a_changed_setting_recomputes_just_what_depends_on_it(computed, workdir):
    assert computed(override(CONFIG, {"transmatch.unlabeled_weight": 2})).keys() == {"transmatch"}
    redone = computed(override(CONFIG, {"transfer.kl_weight": 2})).keys()
    assert "ptn" in redone
    assert not redone & {"embedding", "transmatch", "simpleshot"}
    assert len(list(workdir.glob("pretrain-*"))) == 1
    assert computed(override(CONFIG, {"pretrain.momentum": 0.5})).keys() >= {"embedding", *TRAINED}


def test_a_changed_image_recomputes_just_what_depends_on_it(computed):
    novel = SPLITS["test"]

    row = sample(Protocol(ways=3, unlabeled=10), "", novel.labels, novel.class_names, 1, 0).query[
        0, 0
    ]
    changed = dataclasses.replace(
        novel, read=lambda i: novel.read(i) // (1 + int(i == row)), digest_of=None
    )
    redone = computed(splits=SPLITS | {"test": changed})
    assert redone["embedding"] == 1
    assert 1 <= redone["ptn"] < 5
    assert redone["dpn"]


def test_an_interrupted_call_goes_on_where_it_stopped(computed, monkeypatch):
    config, store, stored = override(CONFIG, {"transmatch.weight_decay": 0}), Journal.store, []

    def stop_at_the_second(journal, results):
        if stored:
            raise KeyboardInterrupt
        stored.append(store(journal, results))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "store", stop_at_the_second)
        computed(config)
    assert computed(config) == {"transmatch": 3}


def test_text_stays_text_in_latex():
    assert r"a\_b \& 5\% \textbackslash{}x" in TextTable("t", ["h"], [["a_b & 5% \\x"]]).latex()


def test_cells_that_train_can_be_left_to_the_main_setting(computed, workdir):
    assert not computed(override(CONFIG, {"study.other_trained_episodes": 0}))
    rows = (workdir / "tables/distractors_1shot.md").read_text().splitlines()
    assert [row.endswith("(n=3) | - |") for row in rows if row.startswith("| PTN")] == [True, True]


def test_each_transfer_is_paired_with_the_base_features_on_the_same_draws(computed, workdir):
    unchanged = {"transfer.learning_rate": 1e-12, "transfer.freeze_statistics": True}
    settings = {"study.transfer_draws": 3, "study.other_trained_episodes": 0} | unchanged
    computed(override(CONFIG, settings))
    cells = json.loads((workdir / "study.json").read_text())["cells"]
    ptn, base = (
        next(c for c in cells if (c["method"], c["transfer"], c["draws"]) == ("dpn", transfer, 3))
        for transfer in (True, False)
    )
    np.testing.assert_allclose(ptn["per_episode"], base["per_episode"], atol=1.5)
    assert len(ptn["per_episode"]) == 3


def test_draws_are_balanced_and_share_only_the_unlabeled_set():
    novel, protocol = SPLITS["test"], Protocol(ways=3, shots=8, queries=20, unlabeled=5)
    draws = sample(protocol, "", novel.labels, novel.class_names, 2, 0).in_draws(4)[:4]
    assert len(np.unique(np.hstack([draws.support, draws.query]))) == 3 * (8 + 20)
    assert (draws.unlabeled == draws.unlabeled[0]).all()
    for one in (draws[np.array(number)] for number in range(4)):
        assert np.bincount(one.query_labels).tolist() == [5, 5, 5]
        classes = novel.labels[one.support[:3]]
        np.testing.assert_array_equal(novel.labels[one.query], classes[one.query_labels])
        np.testing.assert_array_equal(novel.labels[one.support], classes[one.support_labels])
