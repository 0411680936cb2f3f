"""Files that earlier releases wrote must still open, whole. Never change those in stored/.

A new format version gets a new folder beside them. Their weights are made up, not trained.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ptn_jax import InputError
from ptn_jax.data import feature_files
from ptn_jax.data.sources import open_splits
from ptn_jax.labeling import saved_model
from ptn_jax.training import checkpoints


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "stored/1", tmp_path / "1"))


@pytest.mark.parametrize("stage", ["pretrain", "transfer"])
def test_checkpoints_give_the_features_that_they_gave(ptn, stage):
    ptn("embed", f"--encoder={stage}", "--data=images", "--out=again.npz")
    then, now = (feature_files.read(Path(name)) for name in (f"{stage}.npz", "again.npz"))
    np.testing.assert_allclose(now.values, then.values, atol=1e-3 * abs(then.values).max())
    assert then.class_names == now.class_names == ("blue", "red")
    assert checkpoints.latest(Path(stage)).state.keys() == {"params", "batch_stats", "momentum"}


def test_the_saved_model_gives_the_labels_that_it_gave(ptn):
    ptn("predict", "--model=labels", "--images=images", "--out=again.csv")
    then = [json.loads(line) for line in Path("labels/labels.jsonl").read_text().splitlines()]
    now = [line.split(",")[:2] for line in Path("again.csv").read_text().splitlines()[1:]]
    assert now == [[record["path"], record["label"]] for record in then]


def test_results_keep_their_fields(ptn):
    flags = "--ways=2", "--queries=1", "--episodes=2", "--method=simpleshot"
    ptn("evaluate", "--features=transfer.npz", *flags, "--out=again.json")
    then, now = (json.loads(Path(name).read_text()) for name in ("results.json", "again.json"))
    assert then["settings"].keys() <= now["settings"].keys()
    assert (
        then["methods"]["simpleshot"]["per_episode"] == now["methods"]["simpleshot"]["per_episode"]
    )


def test_a_prepared_set_has_its_images(monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", "tfds")
    assert open_splits("tfds:tiny")["train"].fingerprint == open_splits("images")["all"].fingerprint


def test_later_versions_are_refused_by_name():
    record = next(Path("transfer").rglob("checkpoint.json"))
    record.write_text(json.dumps(json.loads(record.read_text()) | {"version": 99}))
    np.savez("later.npz", version=99)
    for read, path in [
        (checkpoints.latest, "transfer"),
        (feature_files.read, "later.npz"),
        (saved_model.load, "later.npz"),
    ]:
        with pytest.raises(InputError, match="newer ptn-jax"):
            read(Path(path))
