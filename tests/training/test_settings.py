"""The settings beyond the paper's, each against its definition."""

from pathlib import Path

import jax
import numpy as np
import optax
import pytest

from ptn_jax import configs
from ptn_jax import functional as F
from ptn_jax.config import override
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders import checkpoints
from ptn_jax.training import new_domain, optimizers, pretraining, resumable, transfer

DIGITS = open_splits("digits")["train"]
TINY = override(configs.load("digits"), {"network.width": 1, "transfer.batch_size": 16})


def test_muon_is_optaxs_on_a_kernel():
    kernel, gradient = np.random.default_rng(0).standard_normal((2, 3, 3, 4, 8), np.float32)
    ours = optimizers.muon(optax.constant_schedule(0.1), 0.9, weight_decay=0.5)
    update, _ = ours.update(gradient, ours.init(kernel), kernel)
    peer = optax.contrib.muon(0.1, beta=0.9, weight_decay=0.5)
    wanted, _ = peer.update(
        gradient.reshape(36, 8), peer.init(kernel.reshape(36, 8)), kernel.reshape(36, 8)
    )
    np.testing.assert_allclose(update.reshape(36, 8), wanted, atol=1e-4)


def test_the_rate_warms_up_and_follows_a_cosine():
    changes = {"pretrain.schedule": "cosine", "pretrain.warmup_epochs": 1, "pretrain.epochs": 4}
    job, _ = pretraining.pretraining_job(pretraining.untrained(override(TINY, changes)), DIGITS)
    steps = np.arange(job.steps)
    wanted = (
        0.002
        * (1 + np.cos(np.pi * steps / job.steps))
        / 2
        * (4 * (steps + 1) / job.steps).clip(max=1)
    )
    np.testing.assert_allclose(job.trainer.schedule(steps), wanted, atol=1e-8)


def test_resized_crops_keep_their_least_area_and_turns_give_all_eight_poses():
    ramp = np.linspace(0, 1, 32, dtype="f4")
    image = np.stack([*np.meshgrid(ramp, ramp), 0 * np.eye(32, dtype="f4")], -1)
    augmented = F.augment(
        jax.random.key(0), np.stack([image] * 200), jitter=0, least_area=0.4, turns=True
    )
    areas = np.ptp(np.asarray(augmented)[..., :2], axis=(1, 2)).prod(1)
    assert 0.37 < areas.min() < 0.45 and 0.9 < areas.max() <= 1
    corners = (
        np.asarray(augmented)[:, [0, 0], [0, -1], :2] > np.asarray(augmented)[:, 16, 16, None, :2]
    )
    assert len(np.unique(corners.reshape(200, -1), axis=0)) == 8


def test_a_strided_stem_is_a_strided_convolution_and_survives_a_checkpoint(tmp_path):
    changes = {"network.stem_stride": 2, "pretrain.max_steps": 2, "pretrain.optimizer": "muon"}
    pretraining.pretrain(override(TINY, changes | {"pretrain.crop_size": 6}), DIGITS, tmp_path)
    encoder = checkpoints.latest(tmp_path).encoder()
    images = np.random.default_rng(0).random((2, 8, 8, 3), np.float32)
    features, captured = encoder.network.apply(
        encoder.variables, images, capture_intermediates=True
    )
    np.testing.assert_allclose(F.wrn_forward(encoder.variables, images)[0], features, atol=1e-5)
    kernel = encoder.variables["params"]["stem"]["kernel"].reshape(3, 3, 2, 2, 3, 32)
    pixels = (images - np.float32(encoder.network.pixel_mean)) / np.float32(
        encoder.network.pixel_std
    )
    wanted = jax.lax.conv_general_dilated(
        pixels,
        kernel.swapaxes(1, 2).reshape(6, 6, 3, 32),
        (2, 2),
        [(2, 2)] * 2,
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
    )
    np.testing.assert_allclose(captured["intermediates"]["stem"]["__call__"][0], wanted, atol=1e-4)


def test_what_is_frozen_stays_as_it_is():
    changes = {"freeze_statistics": True, "frozen_stages": 2, "weight_decay": 0.1, "max_steps": 2}
    before = pretraining.untrained(override(TINY, {f"transfer.{k}": v for k, v in changes.items()}))
    after = transfer.adapt(before, DIGITS).variables
    is_same = jax.tree.map(np.array_equal, before.variables, after)
    assert all(jax.tree.leaves(is_same["batch_stats"]))
    moved = {name for name, layer in is_same["params"].items() if not all(jax.tree.leaves(layer))}
    assert moved == {"block2_0", "norm"}


def test_a_learning_rate_changes_nothing_else_of_the_helpful_transfer():
    encoder, rate = pretraining.untrained(TINY), {"transfer.learning_rate": 0.003}
    usual = new_domain.suited(encoder, {}).config
    assert new_domain.suited(encoder, rate).config == override(usual, rate)


def test_a_pretrained_encoder_gets_the_helpful_transfer_and_resumes_it(ptn, home, monkeypatch):
    command = "transfer", "--encoder=encoder", "--image_size=16", "--data=pile"
    command += "--config.transfer.epochs=4", "--config.checkpoint_seconds=0"
    ptn(*command, "--workdir=whole")
    save = resumable._save

    def stop_halfway(workdir, job, checkpoint):
        save(workdir, job, checkpoint)
        if checkpoint.step == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(resumable, "_save", stop_halfway)
        ptn(*command, "--workdir=halves", fails=True)
    assert "Resuming from step 2" in ptn(*command, "--workdir=halves")
    whole, halves = (checkpoints.latest(Path(name)) for name in ("whole", "halves"))
    assert (whole.config.transfer.optimizer, whole.config.transfer.freeze_statistics) == (
        "adam",
        True,
    )
    assert not whole.config.transfer.augment.turns  # They would merge some classes.
    for first, second in zip(*map(jax.tree.leaves, (whole.state, halves.state)), strict=True):
        np.testing.assert_allclose(first, second, atol=1e-7)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_the_steps_and_the_vmapped_solvers_lower_for_accelerators(platform, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu" if platform == "cuda" else "tpu")

    def lowered(function, *arguments):
        return jax.export.export(jax.jit(function), platforms=[platform])(*arguments).mlir_module()

    variables, optimizer = F.wrn_init(jax.random.key(0), 10, 1), optax.sgd(0.1, 0.9)
    images, head = np.zeros((4, 8, 8, 3), "f4"), F.head_init(jax.random.key(0), 64, 5)
    state = F.train_state(variables, optimizer, head)
    assert "convolution" in lowered(F.make_pretrain_step(optimizer), state, images, np.arange(4))
    state = F.train_state(variables, optimizer)
    assert "convolution" in lowered(F.make_transfer_step(optimizer), state, images, images)
    support, labels = np.zeros((2, 10, 16), "f4"), np.tile(np.arange(5), (2, 2))
    for solver in (F.poisson, F.poisson_mbo, F.dpn, F.adaptive):
        assert "while" in lowered(jax.vmap(solver), support, labels, np.zeros((2, 700, 16), "f4"))
