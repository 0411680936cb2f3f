"""Results that can be cited, and the runs behind them."""

import json
import shutil
import time
from pathlib import Path

import jax
import numpy as np
import pytest

from ptn_jax.encoders import checkpoints
from ptn_jax.system.stopwatch import without_compiling
from tests.made_up import COLOURS, TINY_TRAINING, blobs, finish, picture, put, start

EVALUATE = "evaluate", "--method=simpleshot", "--episodes=2", "--out=r.json"
EVERY_STEP = "--config.checkpoint_seconds=0", "--config.checkpoints_kept=3"


@pytest.fixture(autouse=True)
def features(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, labels = blobs([20] * 6)
    np.savez("plain.npz", features=rows, labels=labels)


def pretrain(ptn, steps, *flags):
    limit = f"--config.pretrain.max_steps={steps}"
    return ptn("pretrain", *TINY_TRAINING, *EVERY_STEP, limit, *(flags or ["--workdir=base"]))


def settings():
    return json.loads(Path("r.json").read_text())["settings"]


def test_results_record_what_is_known_and_nothing_else(ptn):
    ptn(*EVALUATE, "--features=plain.npz")
    assert settings()["config"].keys() == {"simpleshot.sharpness"}
    assert (settings()["origin"].keys(), settings()["jax"]) == (
        {"features_digest"},
        jax.__version__,
    )
    pretrain(ptn, 4)
    ptn("embed", "--encoder=base/checkpoints/3", "--data=digits", "--noviews", "--out=f.npz")
    ptn(*EVALUATE, "--features=f.npz")
    recorded = settings()["origin"]["encoder"]["checkpoint"]
    stored = json.loads(Path("base/checkpoints/3/checkpoint.json").read_text())
    assert (recorded["step"], recorded["digest"]) == (3, stored["digest"])
    assert recorded["settings"]["pretrain.max_steps"] == 4 and "transfer" not in json.dumps(
        settings()["config"] | recorded
    )
    assert sorted(path.name for path in Path("base/checkpoints").iterdir()) == ["2", "3", "4"]

    shutil.rmtree("base/checkpoints/4/state")
    said = ptn(*EVALUATE, "--encoder=base", "--data=digits", fails=True)
    assert "4 is damaged" in said and "--encoder=base/checkpoints/3" in said


def test_pre_training_can_go_on_and_a_config_file_changes_only_what_it_names(ptn):
    pretrain(ptn, 2)
    assert "Resuming from step 2 of 4" in pretrain(ptn, 4)
    pretrain(ptn, 4, "--workdir=whole")
    longer, whole = (checkpoints.latest(Path(name)) for name in ("base", "whole"))
    jax.tree.map(np.testing.assert_array_equal, longer.state, whole.state)

    Path("tau.py").write_text('def get_config():\n return {"transfer.temperature": 0.3}')
    transfer = "transfer", "--encoder=base", "--data=digits", "--config=tau.py", "--workdir=new"
    assert "transfer.temperature 1.0 → 0.3" in ptn(*transfer, "--config.transfer.max_steps=1")
    assert checkpoints.latest(Path("new")).config.augment == whole.config.augment
    # The transfer's rate falls over all its steps, so more of them would be another run.
    assert "transfer.max_steps" in ptn(*transfer, "--config.transfer.max_steps=2", fails=True)


def test_pre_training_logs_a_validation_curve_where_those_classes_are_not_fused(ptn):
    for number in range(48):
        colour = list(COLOURS)[number % 3]
        for split in ("train", "val"):
            put(
                Path(f"data/{split}/{split}_{colour}/{number}.png"), picture(colour, number, (8, 8))
            )
    pretrain(ptn, 6, "--data=data", "--workdir=w", "--config.pretrain.fuse_validation=false")
    lines = {
        (r := json.loads(line))["step"]: r
        for line in Path("w/metrics.jsonl").read_text().splitlines()
    }
    assert [step for step, line in lines.items() if "validation_1_shot" in line] == [3, 6]
    assert lines[6]["validation_5_shot"] > 0.9
    assert lines[6]["gradient_norm"] > 0 and lines[6]["images_per_second"] > 0


def test_one_episode_has_no_interval_and_a_contradictory_file_is_refused(ptn):
    assert "±" not in ptn(*EVALUATE, "--features=plain.npz", "--episodes=1")
    assert json.loads(Path("r.json").read_text())["methods"]["simpleshot"]["ci95"] is None
    rows = {"support": [[0, 20]], "query": [[1, 21]], "support_labels": [[0, 1]]}
    np.savez("e.npz", **rows, query_labels=[[1, 0]])
    assert "contradict" in ptn(
        *EVALUATE, "--features=plain.npz", "--episode_file=e.npz", fails=True
    )


def test_compiling_is_not_timed():
    @jax.jit
    def slow_to_trace(x):
        time.sleep(0.5)
        return x + 1

    result, seconds = without_compiling(lambda: int(slow_to_trace(1)))
    assert result == 2 and seconds < 0.5


def test_the_flags_are_absls():
    Path("run.flags").write_text("--features=plain.npz\n--config.simpleshot.sharpness=7\n")
    prelude = "import atexit, jax; atexit.register(lambda: print(jax.config.jax_debug_nans))"
    flags = "--flagfile=run.flags", "--verbosity=-1", "--pdb_post_mortem", "--jax_debug_nans"
    assert finish(start(*EVALUATE, *flags, devices=1, prelude=prelude)).endswith("True\n")
    assert settings()["config"]["simpleshot.sharpness"] == 7
    listed = finish(start("evaluate", "--helpfull"))
    assert all(name in listed for name in ("config.transfer.temperature", "flagfile", "verbosity"))
