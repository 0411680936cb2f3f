"""Work folders and prepared data at gs:// paths, against a stand-in for the service on loopback."""

import json
import socket
from pathlib import Path

import jax
import numpy as np
import pytest
from gcp_storage_emulator.server import create_server

from ptn_jax.data.sources import open_splits
from ptn_jax.encoders import checkpoints
from ptn_jax.system import buckets
from tests.made_up import TINY_TRAINING, finish, start

PRETRAIN = ["pretrain", *TINY_TRAINING, "--config.pretrain.max_steps=4"]
PRETRAIN.append("--config.checkpoint_seconds=0")


@pytest.fixture(scope="module", autouse=True)
def service():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    server = create_server("127.0.0.1", port, in_memory=True, default_bucket="bucket")
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
        yield
    server.stop()


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names_in(url):
    return sorted(path.name for path in buckets.path_of(url).iterdir())


def steps_logged(workdir):
    lines = (buckets.path_of(workdir) / "metrics.jsonl").read_text().splitlines()
    return [(record["step"], record["loss"]) for record in map(json.loads, lines)]


def test_a_run_that_is_killed_in_an_upload_ends_as_a_local_one_does(ptn):
    ptn(*PRETRAIN, "--workdir=local")
    in_the_third_upload = """
import os
from ptn_jax.system import buckets
copy = buckets._copy
def dying(source, target):
    copy(source, target)
    if str(target).endswith("/2/checkpoint.json"):
        os.kill(os.getpid(), 9)
buckets._copy = dying
"""
    finish(start(*PRETRAIN, "--workdir=gs://bucket/run", prelude=in_the_third_upload), -9)
    assert names_in("gs://bucket/run/checkpoints") == [".draft-2", "0", "1", "2"]
    said = ptn(*PRETRAIN, "--workdir=gs://bucket/run/")
    assert "Resuming from step 1 of 4" in said and "damaged" not in said
    local, remote = (checkpoints.latest(buckets.path_of(at)) for at in ("local", "gs://bucket/run"))
    jax.tree.map(np.testing.assert_array_equal, local.state, remote.state)
    assert steps_logged("gs://bucket/run") == steps_logged("local")
    assert names_in("gs://bucket/run/checkpoints") == ["3", "4"]
    assert names_in("gs://bucket/run/tensorboard")
    assert [path.name for path in Path().iterdir()] == ["local"]

    transfer = "transfer", "--data=digits", "--config.transfer.max_steps=1"
    ptn(*transfer, "--encoder=gs://bucket/run/checkpoints/4", "--workdir=gs://bucket/new")
    ptn(*transfer, "--encoder=local", "--workdir=new")
    for number, encoder in enumerate(["new", "gs://bucket/new"]):
        ptn("embed", f"--encoder={encoder}", "--data=digits", f"--out={number}.npz")
    np.testing.assert_array_equal(np.load("0.npz")["features"], np.load("1.npz")["features"])


def test_a_bucket_that_fails_is_not_taken_for_damage(ptn, monkeypatch):
    ptn(*PRETRAIN, "--workdir=gs://bucket/flaky")
    copy = buckets._copy

    def refusing(source, target):
        if "/4/state/" in str(source):
            raise ConnectionError("no route")
        copy(source, target)

    monkeypatch.setattr(buckets, "_copy", refusing)
    said = ptn(*PRETRAIN, "--workdir=gs://bucket/flaky", fails=True)
    assert "Can't use gs://bucket/flaky/checkpoints/4 (no route)" in said and "damaged" not in said


def test_a_users_object_is_not_replaced(ptn):
    mine = buckets.path_of("gs://bucket/mine/metrics.jsonl")
    mine.write_text("my notes")
    assert f"{mine} would be replaced" in ptn(*PRETRAIN, f"--workdir={mine.parent}", fails=True)
    assert mine.read_text() == "my notes"


@pytest.mark.parametrize("name", ["0/model.pt", "7/state/weights"])
def test_another_programs_checkpoints_are_not_deleted(ptn, name):
    workdir = f"gs://bucket/theirs{name[0]}"
    (theirs := buckets.path_of(f"{workdir}/checkpoints/{name}")).write_text("weights")
    assert "no usable ptn-jax checkpoint" in ptn(*PRETRAIN, f"--workdir={workdir}", fails=True)
    assert theirs.read_text() == "weights"
    missing = f"--encoder={workdir}/checkpoints/5"
    assert "does not exist" in ptn("embed", missing, "--data=digits", "--out=f.npz", fails=True)


@pytest.mark.parametrize(
    ("flag", "said"),
    [
        ("--workdir=gs://missing/run", "Can't use gs://missing/run"),
        ("--workdir=gs://", "must be gs://BUCKET/FOLDER"),
        ("--workdir=gs://bucket/run*", "must be gs://BUCKET/FOLDER"),
        ("--data=gs://bucket/images", "is a URL"),
        ("--data=tfds:gs://bucket/nothing", "holds no prepared set"),
    ],
)
def test_a_wrong_place_is_named(ptn, flag, said):
    assert said in ptn(*PRETRAIN, "--workdir=local", flag, fails=True)


def test_a_set_is_prepared_in_a_bucket_and_copied_once(ptn, monkeypatch, capsys):
    monkeypatch.setenv("TFDS_DATA_DIR", "gs://bucket/sets")
    images = Path(__file__).parent.parent / "stored/1/images"
    prepare = "prepare", "--name=tiny"
    assert "gs://bucket/sets/tiny/1.0.0" in ptn(*prepare, f"--data={images}")
    assert "exists" in ptn(*prepare, f"--data={images}", fails=True)
    wanted = open_splits(str(images))["all"].fingerprint
    for name in ("tiny", "gs://bucket/sets/tiny"):
        assert open_splits(f"tfds:{name}")["train"].fingerprint == wanted
    assert capsys.readouterr().err.count("Copying") == 1

    buckets.delete(buckets.path_of("gs://bucket/sets/tiny"))
    ptn(*prepare, "--data=digits")
    assert len(open_splits("tfds:tiny")["train"]) == len(open_splits("digits")["train"])
