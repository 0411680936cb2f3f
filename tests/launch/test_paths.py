"""Paths as people type them, and their files, which no output may replace."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ptn_jax.launch.cli import COMMANDS
from tests.labelled import assert_right, command, table
from tests.made_up import TINY_TRAINING, blobs, finish, put, start

PRETRAIN = ["pretrain", *TINY_TRAINING, "--config.pretrain.max_steps=1"]
EMBED = ["embed", "--data=examples", "--encoder=encoder", "--image_size=16"]
EVALUATE = ["evaluate", "--features=f.npz", "--method=simpleshot", "--episodes=2"]
PATH_FLAGS = "config data encoder episode_file features images labeled model out unlabeled workdir"


@pytest.fixture(autouse=True)
def features(home):
    rows, labels = blobs([20] * 5)
    np.savez("f.npz", features=rows, labels=labels)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_path_flag_refuses_a_url(ptn, name):
    flags = importlib.import_module(f"ptn_jax.launch.{name}").script.flags
    paths = [flag for flag in PATH_FLAGS.split() if flag in flags]
    paths = [flag for flag in paths if flags[flag].flag_type() == "string"]
    others = [f"--{flag}=x" for flag in (*paths, "name", "format") if flag in flags]
    for flag in paths:
        of_experiments = "coordinator" in flags and flag in ("workdir", "encoder")
        for url in ["s3://b/x"] if of_experiments else ["s3://b/x", "gs://b/x"]:
            assert f"--{flag}={url} is a URL" in ptn(name, *others, f"--{flag}={url}", fails=True)


def test_a_tilde_is_the_home_folder(ptn, home, monkeypatch):
    monkeypatch.setenv("HOME", str(home))
    put(home / "mine.py", b'def get_config():\n return {"seed": 1}')
    ptn("evaluate", "--features=~/f.npz", "--config=~/mine.py", *EVALUATE[2:], "--out=~/r.json")
    ptn(*PRETRAIN, "--workdir=~/run")
    ptn("embed", "--data=~/examples", "--encoder=~/run", "--out=~/e.npz")
    assert {"r.json", "run", "e.npz"} <= set(os.listdir()) and "~" not in os.listdir()


@pytest.mark.parametrize(
    ("arguments", "victim"),
    [
        ([*EVALUATE, "--out=./f.npz"], "f.npz"),
        ([*EVALUATE, "--out=link"], "f.npz"),
        ([*EVALUATE, "--out=notes.json"], "notes.json"),
        ([*EVALUATE, "--out=r"], "r.partial"),
        ([*EMBED, "--out=f.npz"], "f.npz"),
        ([*EMBED, "--out=encoder/model.safetensors"], "encoder/model.safetensors"),
        (["predict", "--model=out", "--images=pile", "--out=pile/0/red_0.png"], "pile/0/red_0.png"),
        ([*command(), "--out=."], "report.html"),
        ([*command(), "--out=."], "labels.csv"),
        ([*PRETRAIN, "--workdir=."], "metrics.jsonl"),
        (["demo", "--workdir=."], "results.json"),
        (["reproduce", "--config=digits", "--workdir=."], "report.md"),
        (["reproduce", "--config=digits", "--workdir=."], "tables/time.tex"),
    ],
)
def test_no_output_replaces_a_users_file(ptn, home, arguments, victim):
    os.symlink("f.npz", "link")
    if not Path(victim).exists():
        put(home / victim, b"a month of work")
    before = Path(victim).read_bytes()
    assert "did not write it" in ptn(*arguments, fails=True)
    assert Path(victim).read_bytes() == before


def test_our_own_outputs_are_replaced_until_they_are_edited(ptn, home):
    Path("r.json").touch()
    for _ in range(2):
        ptn(*EVALUATE, "--out=r.json")
        ptn(*EMBED, "--out=e.npz")
        ptn(*command())
        ptn("predict", "--model=out", "--images=pile", "--out=p.csv")
    ptn(*command(labeled="out/labels.csv"))
    edited = Path("out/labels.csv").read_bytes().replace(b"red_0.png,red", b"red_0.png,blue")
    put(home / "out/labels.csv", edited)
    assert "has been edited" in ptn(*command(labeled="out/labels.csv"), fails=True)
    assert Path("out/labels.csv").read_bytes() == edited


def test_a_home_that_cannot_be_written_costs_only_the_cache(ptn, home, monkeypatch):
    monkeypatch.setenv("HOME", str(home / "f.npz/home"))
    for variable in ("PTN_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(variable, raising=False)
    assert "Set PTN_CACHE" in ptn(*command())
    assert_right(table())


def test_training_works_with_double_precision_switched_on(monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_X64", "1")
    assert "Trained for 1 steps" in finish(start(*PRETRAIN, "--workdir=run"))


def test_each_setting_of_a_config_file_is_honoured_or_refused(ptn, home):
    flags = (
        "evaluate",
        "--data=pile",
        "--encoder=encoder",
        "--ways=2",
        "--queries=2",
        "--episodes=2",
    )
    flags += "--method=simpleshot", "--config=mine.py", "--out=r.json"
    wanted = {"network.precision": "bfloat16", "network.image_size": 12}
    put(home / "mine.py", f"def get_config():\n return {wanted}".encode())
    ptn(*flags)
    assert wanted.items() <= json.loads(Path("r.json").read_text())["settings"]["config"].items()
    put(home / "mine.py", b'def get_config():\n return {"network.depth": 16}')
    assert "network.depth is set by --encoder" in ptn(*flags, fails=True)


def test_embed_writes_the_same_features_with_views_and_without(ptn):
    ptn(*EMBED, "--out=with.npz")
    ptn(*EMBED, "--noviews", "--out=without.npz")
    with_views, without = np.load("with.npz"), np.load("without.npz")
    np.testing.assert_allclose(with_views["features"], without["features"], atol=1e-5)
    np.testing.assert_allclose(with_views["views"][:, 0], without["features"], atol=1e-2)
    assert (with_views["views"].shape, "views" in without) == ((4, 6, 16), False)


def test_the_library_leaves_its_callers_process_alone(home):
    shutil.copytree(Path(__file__).parents[1] / "stored/1/transfer", "run")
    program = """
import sys, warnings, jax, numpy, ptn_jax, orbax.checkpoint
from PIL import Image
def state():
    filters = [own for own in warnings.filters if own[3] and "PIL" in str(own[3])]
    return jax.config.jax_compilation_cache_dir, filters, sys.unraisablehook, "HEIF" in Image.OPEN
before = state()
import ptn_jax.labeling.commands, ptn_jax.functional
ptn_jax.classify(numpy.eye(2), [0, 1], numpy.eye(2), method="simpleshot")
ptn_jax.experiments.open_encoder("run")
assert state() == before, state()
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=200)
