import dataclasses

import jax
import numpy as np
import optax
import pytest
from scipy.special import rel_entr, softmax

from ptn_jax import InputError, configs
from ptn_jax.config import Augmentation, override
from ptn_jax.data import pixels
from ptn_jax.data.augmentation import augment_each, keys_for
from ptn_jax.data.batches import rows_at
from ptn_jax.data.sources import open_splits
from ptn_jax.system import devices
from ptn_jax.training import jobs, losses, optimizers, pretraining, transfer

FIRST, SECOND = np.random.default_rng(0).standard_normal((2, 12, 8), np.float32)
CONFIG = override(
    configs.load("digits"),
    {"network.width": 1, "augment.crop_padding": 1, "transfer.augment.crop_padding": 1}
    | {
        f"{stage}.{name}": value
        for stage in ("pretrain", "transfer")
        for name, value in {"max_steps": 2, "batch_size": 16, "learning_rate": 0.05}.items()
    },
)


def test_nt_xent_agrees_with_optax():
    wanted = optax.losses.ntxent(np.r_[FIRST, SECOND], np.r_[:12, :12], temperature=0.3)
    assert float(losses.nt_xent(FIRST, SECOND, 0.3)) == pytest.approx(float(wanted), rel=1e-5)


def test_the_kl_term_agrees_with_scipy():
    wanted = rel_entr(softmax(FIRST, 1), softmax(SECOND, 1)).sum(1).mean()
    assert losses.kl_divergence(FIRST, SECOND) == pytest.approx(wanted, rel=1e-5)


def test_sgd_follows_its_equations():
    sgd = optimizers.sgd(optax.constant_schedule(0.5), momentum=0.9, weight_decay=0.1)
    state, velocity = sgd.init(FIRST), 0
    for _ in range(3):
        updates, state = sgd.update(SECOND, state, FIRST)
        velocity = 0.9 * velocity + SECOND + 0.1 * FIRST
        np.testing.assert_allclose(updates, -0.5 * velocity, atol=1e-6)


@pytest.mark.parametrize("stage", ["pretrain", "transfer"])
def test_steps_on_four_devices_equal_those_on_one(stage, monkeypatch):
    encoder, images = pretraining.untrained(CONFIG), open_splits("digits")["train"]
    ends = []
    for count in (4, 1):
        group = devices.DeviceGroup(tuple(jax.devices()[:count]), 0, 1)
        monkeypatch.setattr(devices, "pod", lambda group=group: group)
        if stage == "pretrain":
            ends.append(jobs.train(*pretraining.pretraining_job(encoder, images)))
        else:
            ends.append(jobs.train(*transfer.transfer_job(encoder, images, group)))
    for many, one in zip(*map(jax.tree.leaves, ends), strict=True):
        np.testing.assert_allclose(many, one, atol=2e-4)
    moved = (
        ends[0].params["encoder"]["stem"]["kernel"] - encoder.variables["params"]["stem"]["kernel"]
    )
    assert abs(moved).max() > 1e-3


def test_the_papers_schedule():
    images = open_splits("digits")["train"]
    config = override(configs.load("mini_imagenet"), {"network.depth": 10, "network.width": 1})
    job, _ = pretraining.pretraining_job(pretraining.untrained(config), images)
    epoch = len(images) // 64
    assert job.steps == 100 * epoch
    rates = [float(job.trainer.schedule(step)) for step in (60 * epoch - 1, 60 * epoch, 80 * epoch)]
    assert rates == pytest.approx([0.05, 0.005, 0.0005])


def test_each_epoch_is_a_new_order_of_all_rows():
    epochs = [np.concatenate([rows_at(4 * e + s, 20, 5, 0) for s in range(4)]) for e in range(2)]
    assert sorted(epochs[0]) == sorted(epochs[1]) == list(range(20))
    assert list(epochs[0]) != list(epochs[1])


def test_a_view_without_jitter_is_a_shifted_and_perhaps_mirrored_image():
    image = np.random.default_rng(0).integers(256, size=(6, 6, 3), dtype=np.uint8)
    keys = keys_for(jobs.image_seeds(0, 0, 300))
    views = augment_each(keys, np.stack([image] * 300), Augmentation(crop_padding=1, jitter=0))
    padded = np.pad(image, ((1, 1), (1, 1), (0, 0)))
    crops = [padded[y : y + 6, x : x + 6] for y in range(3) for x in range(3)]
    wanted = {crop[:, ::step].tobytes() for crop in crops for step in (1, -1)}
    assert {np.round(255 * np.asarray(view)).astype("u1").tobytes() for view in views} == wanted


def test_steps_run_ahead_of_their_metrics_and_the_first_to_diverge_is_named(monkeypatch):
    config = override(CONFIG, {"pretrain.max_steps": 6})
    job, state = pretraining.pretraining_job(
        pretraining.untrained(config), open_splits("digits")["train"]
    )
    read, on_host = [], jobs._on_host
    monkeypatch.setattr(jobs, "_on_host", lambda *of: read.append(of[1]) or on_host(*of))
    assert [len(read) for _ in jobs.iterate(job, state)] == [0, 0, 1, 2, 3, 6]

    def with_a_wrong_label(step):
        return job.batch_at(step) | ({"labels": np.full(16, 99, "i4")} if step == 2 else {})

    with pytest.raises(InputError, match="finite at step 3"):
        for done in jobs.iterate(dataclasses.replace(job, batch_at=with_a_wrong_label), state):
            if done.step == 4:
                done.metrics()


@pytest.mark.parametrize("room", [0, 7, 50])
def test_the_pixel_cache_keeps_as_many_images_as_fit(room, monkeypatch):
    images, reads = open_splits("digits")["train"].take(range(20)), []
    counted = dataclasses.replace(images, read=lambda row: reads.append(row) or images.read(row))
    monkeypatch.setattr(pixels, "_room", lambda share: room * 8 * 8 * 3)
    load = pixels.remembering(counted, 8, 0.25)
    for step in range(8):
        rows = rows_at(step, 20, 5, 0)
        np.testing.assert_array_equal(load(rows), pixels.load(images, rows, 8))
    assert len(reads) == 20 + max(20 - room, 0)
