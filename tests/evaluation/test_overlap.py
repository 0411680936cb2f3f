"""No encoder is scored on what it has learnt from, unless that is asked for."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ptn_jax.evaluation import runner
from tests.made_up import COLOURS, TINY_TRAINING, picture, put

EVALUATE = "evaluate", "--method=simpleshot", "--episodes=30", "--ways=2", "--out=r.json"
IMAGES = "--data=data", "--config.inference.support_views=0"


@pytest.fixture(autouse=True)
def data(ptn, tmp_path, monkeypatch):
    """Every split numbers its classes from 0, so only the images can tell them apart."""
    monkeypatch.chdir(tmp_path)
    for number in range(3 * 2 * 24):
        split, label = ("train", "val", "test")[number % 3], number % 2
        put(Path(f"data/{split}/{label}/{number}.png"), picture([*COLOURS][label], number, (8, 8)))
    ptn(
        "pretrain", *TINY_TRAINING, "--config.pretrain.max_steps=1", "--data=data", "--workdir=base"
    )


def overlap():
    return json.loads(Path("r.json").read_text())["settings"]["overlap"]


def test_fused_validation_classes_are_refused_also_through_features(ptn):
    ptn("embed", "--encoder=base", "--data=data", "--split=val", "--noviews", "--out=val.npz")
    for source in (["--features=val.npz"], ["--encoder=base", *IMAGES, "--split=val"]):
        assert "pre-trained on 2 of the classes" in ptn(*EVALUATE, *source, fails=True)
    ptn(*EVALUATE, "--features=val.npz", "--allow_overlap")
    assert overlap() == {"allowed": True, "trained_classes": ["0", "1"], "transferred_images": 0}
    ptn(*EVALUATE, "--encoder=base", *IMAGES)
    assert overlap() == {"allowed": False, "trained_classes": [], "transferred_images": 0}


def test_episodes_leave_out_the_images_of_the_transfer(ptn, monkeypatch):
    transfer = "transfer", "--encoder=base", "--data=data", "--config.transfer.max_steps=1"
    assert "12 of the 48 images" in ptn(*transfer, "--workdir=new")
    ptn("embed", "--encoder=new", "--data=data", "--noviews", "--out=f.npz")
    seen, tables, score = np.flatnonzero(np.load("f.npz")["exposure"]), [], runner.score
    monkeypatch.setattr(runner, "score", lambda *x: tables.append(x[1]) or score(*x))
    ptn(*EVALUATE, "--features=f.npz")
    assert len(seen) == 12 and len(np.union1d(seen, tables[0].episodes.rows)) == 48
    assert not np.isin(seen, tables[0].episodes.rows).any()
    ptn(*EVALUATE, "--encoder=new", *IMAGES, "--allow_overlap")
    assert overlap()["transferred_images"] == 12
    assert "pre-trained on" in ptn(*EVALUATE, "--encoder=new", *IMAGES, "--split=train", fails=True)

    labels = [[0, 1]]
    np.savez(
        "e.npz",
        support=[[seen[0], seen[-1]]],
        query=[[seen[1], seen[-2]]],
        support_labels=labels,
        query_labels=labels,
    )
    assert "uses 4 images" in ptn(*EVALUATE, "--features=f.npz", "--episode_file=e.npz", fails=True)


def test_an_earlier_checkpoint_is_recognised_by_its_data(ptn):
    shutil.copytree(Path(__file__).parents[1] / "stored/1", "1")
    flags = *EVALUATE, "--data=1/images", "--queries=1"
    assert "transferred on every image" in ptn(*flags, "--encoder=1/transfer", fails=True)
    assert "pre-trained on" in ptn(*flags, "--encoder=1/pretrain", fails=True)
