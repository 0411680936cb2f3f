"""A researcher's own backbone, and the field's two other standard ones."""

import dataclasses
import json
from pathlib import Path

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest

from ptn_jax import InputError, configs, experiments
from ptn_jax import functional as F
from ptn_jax.config import override
from ptn_jax.encoders import checkpoints, loading
from ptn_jax.encoders.learnt import Learnt
from ptn_jax.evaluation.study import layout, plots
from ptn_jax.training import pretraining

EXAMPLE = Path(__file__).parents[2] / "examples/own_network.py"
# One layer of the example compiles far sooner than four, and has all of its parts.
SOURCE = EXAMPLE.read_text().replace("range(4)", "range(1)")
NETWORK = "--network=mine.py:DropoutConv4"
PRETRAIN = "pretrain", "--config=digits", "--config.pretrain.batch_size=16"
IMAGES = np.random.default_rng(0).random((16, 8, 8, 3), np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(SOURCE)


class Small(nn.Module):
    dropout: float = 0.0

    @nn.compact
    def __call__(self, images, deterministic=True):
        x = nn.Dense(8)(images.reshape(len(images), -1))
        x = nn.BatchNorm(use_running_average=deterministic)(x)
        return nn.Dropout(self.dropout, deterministic=deterministic)(x)


def test_the_example_goes_through_every_stage_and_resumes_with_the_same_dropout(ptn):
    assert len(EXAMPLE.read_text().splitlines()) < 40
    for steps, workdir in ((2, "base"), (4, "base"), (4, "whole")):
        ptn(*PRETRAIN, NETWORK, f"--config.pretrain.max_steps={steps}", f"--workdir={workdir}")
    states = (checkpoints.latest(Path(name)).state for name in ("base", "whole"))
    jax.tree.map(np.testing.assert_array_equal, *states)
    assert "--network" in ptn(*PRETRAIN, "--workdir=base", fails=True)
    whole_example = F.forward_of(f"{EXAMPLE}:DropoutConv4")
    whole_example.check(8)

    # With one batch size and one length, the three kinds of transfer share a compiled step.
    short = "--data=digits", NETWORK, "--config.transfer.max_steps=1"
    short += "--config.transfer.batch_size=8", "--config.inference.support_views=0"
    ptn("transfer", "--encoder=base", *short, "--workdir=new")
    methods = "--method=ptn,ptn_pooled", "--pool=8", "--episodes=2", "--unlabeled=8"
    ptn("evaluate", "--encoder=base", *short, *methods, "--out=r.json")
    embed = "embed", "--encoder=new", "--data=digits", "--out=f.npz"
    assert "edited" not in ptn(*embed, NETWORK)
    assert np.load("f.npz")["features"].shape == (896, 64)

    Path("mine.py").write_text(SOURCE.replace("nn.relu", "nn.tanh"))
    again = *PRETRAIN, NETWORK, "--config.pretrain.max_steps=4", "--workdir=base"
    assert "the code of --network" in ptn(*again, fails=True)
    assert "has been edited since new was trained" in ptn(*embed, NETWORK)

    Path("mine.py").write_text(SOURCE.replace("= 64", "= 32") + "open('ran', 'w').close()")
    assert f"Give {NETWORK}" in ptn(*embed, fails=True)
    assert not Path("ran").exists()
    assert "does not fit the saved weights" in ptn(*embed, NETWORK, fails=True)


def test_the_study_takes_a_network_and_trains_again_when_its_code_changes(ptn, monkeypatch):
    sheet = layout.sheets(configs.load("digits").study)[0]
    sheet = sheet._replace(rows={"SimpleShot": layout.MethodVariant("simpleshot")})
    monkeypatch.setattr(layout, "sheets", lambda _: [sheet])
    monkeypatch.setattr(plots, "write", lambda *_: None)
    flags = "--config.pretrain.max_steps=1", "--config.inference.support_views=0", "--workdir=w"
    edits = (SOURCE, 1), (SOURCE + "# a comment", 1), (SOURCE.replace("0.1", "0.2"), 2)
    for edited, runs in edits:
        Path("mine.py").write_text(edited)
        ptn("reproduce", "--config=digits", NETWORK, *flags, "--config.study.episodes=4")
        assert len(list(Path("w").glob("pretrain-*"))) == runs
        if edited == SOURCE:  # A release with other config fields gives the folder another name.
            next(Path("w").glob("pretrain-*")).rename("w/pretrain-earlier")
    assert "DropoutConv4" in json.loads(Path("w/study.json").read_text())["network"]["network"]


def test_dropout_differs_between_steps_and_statistics_span_the_devices():
    optimizer, forward = optax.sgd(0.0), F.forward_of(Small(dropout=0.5))
    state = F.train_state(forward.init(jax.random.key(0), 8), optimizer)
    step = jax.jit(F.make_transfer_step(optimizer, forward=forward))
    after, first = step(state, IMAGES, IMAGES)
    assert first["loss"] == step(state, IMAGES, IMAGES)[1]["loss"]
    assert first["loss"] != step(after, IMAGES, IMAGES)[1]["loss"]
    mapped = jax.pmap(
        F.make_transfer_step(optimizer, "b", forward=forward), "b", in_axes=(None, 0, 0)
    )
    parts, _ = mapped(state, *[IMAGES.reshape(4, 4, 8, 8, 3)] * 2)
    for one, many in zip(*(jax.tree.leaves(s.batch_stats) for s in (after, parts)), strict=True):
        np.testing.assert_allclose(np.asarray(many)[3], one, atol=1e-6)


def test_a_module_is_saved_by_its_name_alone(ptn):
    variables = Small().init(jax.random.key(0), IMAGES)
    experiments.save_encoder("run", variables, 8, network=Small)
    with pytest.raises(InputError, match=r"--network=FILE\.py:Small"):
        experiments.open_encoder("run")
    encoder = experiments.open_encoder("run", network=Small())
    np.testing.assert_allclose(
        encoder.forward(encoder.variables, IMAGES)[0], Small().apply(variables, IMAGES)
    )
    with pytest.raises(InputError, match="does not fit the saved weights at 16 px"):
        loading.configured(encoder, None, {"network.image_size": 16})
    encoder = dataclasses.replace(encoder, learnt=Learnt(classes=frozenset({"cat"})))
    experiments.save_encoder("tuned", variables, like=encoder, network=Small)
    assert experiments.open_encoder("tuned", network=Small).learnt == encoder.learnt
    unknown = experiments.Encoder({"kind": "mine"}, variables, encoder.config)
    experiments.save_encoder("other", variables, like=unknown)
    assert "--network" in ptn(
        "embed", "--encoder=other", "--data=digits", "--out=f.npz", fails=True
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x.mean((1, 2))", "x", "Pool or flatten"),
        ("num_groups=8", "num_groups=7", "at line 20 of mine.py"),
        ("deterministic=not train", "deterministic=False", "no random key outside training"),
        ("width: int = 64", "width: int", "with no arguments"),
        ("(nn.Module)", "", "must be a Flax Linen module"),
        ("import flax", "import flux", "No module named 'flux'"),
    ],
)
def test_a_faulty_network_is_named(ptn, old, new, message):
    Path("mine.py").write_text(SOURCE.replace(old, new))
    assert message in ptn(*PRETRAIN, NETWORK, "--workdir=w", fails=True)


@pytest.mark.parametrize(
    ("kind", "parameters", "features"), [("resnet12", 12_424_320, 640), ("conv4", 112_832, 1600)]
)
def test_the_standard_networks_have_their_known_sizes(kind, parameters, features):
    encoder = pretraining.untrained(override(configs.load("mini_imagenet"), {"network.kind": kind}))
    assert sum(leaf.size for leaf in jax.tree.leaves(encoder.variables["params"])) == parameters
    assert encoder.feature_count() == features


def test_conv4_is_trained_and_opened(ptn):
    flags = *PRETRAIN, "--config.network.kind=conv4", "--config.pretrain.max_steps=2", "--workdir=w"
    assert "no effect on conv4" in ptn(*flags, "--config.network.width=2", fails=True)
    ptn(*flags)
    ptn("embed", "--encoder=w", "--data=digits", "--out=f.npz")
    assert np.load("f.npz")["views"].shape == (896, 7, 64)
