"""The transfer's batches, its own augmentation, its control, and its episodes on many devices."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

from ptn_jax import InputError, configs
from ptn_jax.config import Augmentation, override
from ptn_jax.data.collection import Collection
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders import checkpoints
from ptn_jax.system import devices
from ptn_jax.training import pretraining, transfer

STORED = Path(__file__).parent.parent / "stored"
DIGITS = open_splits("digits")["train"]
TINY = {"network.width": 1, "transfer.batch_size": 16, "transfer.epochs": 1}


def encoder(**changes):
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    return pretraining.untrained(override(configs.load("digits"), TINY | changes))


def pool(pixels):
    return Collection("a pool", [""] * len(pixels), pixels.__getitem__)


def numbered_batches(count, device_count, **changes):
    numbered = np.broadcast_to(np.arange(count, dtype="u1")[:, None, None, None], (count, 8, 8, 3))
    group = devices.this_host().first(device_count)
    job, _ = transfer.transfer_job(encoder(**changes), pool(numbered), group)
    return [job.batch_at(step)["images"][:, 0, 0, 0] for step in range(job.steps)]


@pytest.mark.parametrize(
    ("count", "device_count", "sizes"),
    [
        (40, 4, [16, 16, 8]),
        (37, 1, [16, 16, 5]),
        (37, 4, [16, 16, 8]),
        (17, 1, [16, 2]),
        (32, 4, [16, 16]),
    ],
)
def test_an_epoch_reads_every_image(count, device_count, sizes):
    batches = numbered_batches(count, device_count, transfer__epochs=2)
    assert [len(set(batch)) for batch in batches] == sizes * 2
    for epoch in (batches[: len(sizes)], batches[len(sizes) :]):
        assert set(np.concatenate(epoch)) == set(range(count))


def test_the_last_batch_can_be_dropped():
    assert [*map(len, numbered_batches(40, 1, transfer__keep_last_batch=False))] == [16, 16]


def test_only_its_own_augmentation_changes_a_transfer():
    def stem(**changes):
        adapted = transfer.adapt(encoder(**changes), DIGITS.take(range(16)))
        return adapted.variables["params"]["stem"]["kernel"]

    np.testing.assert_array_equal(stem(augment__jitter=0.9), stem())
    assert not np.array_equal(stem(transfer__augment__jitter=0.9), stem())
    assert configs.load("mini_imagenet_small").transfer.augment == Augmentation(8, 0.4, flip=True)


def test_with_every_stage_frozen_only_the_statistics_change():
    before = encoder(transfer__frozen_stages=3, transfer__weight_decay=0.1)
    after = transfer.adapt(before, DIGITS.take(range(16)))
    is_same = jax.tree.map(np.array_equal, before.variables, after.variables)
    assert all(jax.tree.leaves(is_same["params"]))
    assert not any(jax.tree.leaves(is_same["batch_stats"]))
    with pytest.raises(InputError, match="frozen_stages must be under 3"):
        transfer.adapt(encoder(transfer__frozen_stages=3, transfer__freeze_statistics=True), DIGITS)


def test_each_device_adapts_to_its_own_episode():
    start = encoder(transfer__learning_rate=0.05)
    pools = start.pixels_of(DIGITS, range(72)).reshape(3, 24, 8, 8, 3)
    together = transfer.adapt_to_each(start, list(pools))
    stems = [each.variables["params"]["stem"]["kernel"] for each in together]
    assert abs(stems[0] - stems[2]).max() > 1e-3
    shared = transfer.adapt(start, pool(pools[2]))  # on all four devices
    for own, wanted in zip(
        *(jax.tree.leaves(e.variables) for e in (together[2], shared)), strict=True
    ):
        np.testing.assert_allclose(own, wanted, atol=2e-4)


@pytest.mark.parametrize("name", ["1/pretrain", "1/halfway", "3/adam", "3/muon"])
def test_an_earlier_checkpoint_gets_the_values_that_it_ran_with(name):
    config = checkpoints.latest(STORED / name).config
    assert config.transfer.augment == config.augment != Augmentation()
    assert not config.transfer.keep_last_batch
    assert checkpoints.recorded(STORED / name)[0] == config


def test_in_the_command_augment_means_the_transfers_own(ptn, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "1", tmp_path / "1"))
    command = "transfer", "--encoder=pretrain", "--data=images", "--config=digits", "--workdir=new"
    ptn(*command, "--config.augment.turns=true")
    assert checkpoints.latest(Path("new")).config.transfer.augment.turns
    assert "transfer.augment.turns (was True, now False)" in ptn(*command, fails=True)


def test_a_run_that_a_named_config_started_keeps_its_earlier_values():
    named = configs.load("mini_imagenet_small")
    then = transfer.resumed(named, STORED / "1/halfway").transfer
    assert (then.augment, then.keep_last_batch) == (named.augment, False)
    assert transfer.resumed(named, STORED / "none") == named
