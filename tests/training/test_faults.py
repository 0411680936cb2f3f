"""Killed, interrupted, damaged and crowded runs, with real processes and real signals."""

import dataclasses
import json
import os
import shutil

import jax
import numpy as np
import pytest
from orbax.checkpoint import Checkpointer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ptn_jax import InputError
from ptn_jax.encoders import checkpoints
from ptn_jax.system import files
from tests.made_up import TINY_TRAINING, blobs, finish, pod, signal_at, start

EACH_STEP = "--config.checkpoint_seconds=0"
PRETRAIN = ["pretrain", *TINY_TRAINING, "--config.pretrain.max_steps=8", EACH_STEP]
STEP = "ptn_jax.training.resumable:_save"
STORE = "ptn_jax.system.journal:Journal.store"

# A pod sums in another order than one host. Where that rounding takes an input across a ReLU's
# kink, the gradient jumps by up to 1e-3, which could hide a real fault. A smooth unit has no jump.
SMOOTH = "import flax.linen, jax; flax.linen.relu = jax.nn.softplus"


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    """An undisturbed run."""
    workdir = tmp_path_factory.mktemp("base")
    finish(start(*PRETRAIN, f"--workdir={workdir}"))
    return workdir


@pytest.fixture
def transfer(base):
    flags = f"--encoder={base}", "--data=digits", "--config.transfer.max_steps=8", EACH_STEP
    return ["transfer", *flags]


@pytest.fixture
def evaluate(base):
    return [
        "evaluate",
        f"--encoder={base}",
        "--data=digits",
        "--method=simpleshot,ptn",
        "--episodes=5",
        "--config.transfer.max_steps=2",
    ]


def assert_same_weights(first, second, tolerance=0):
    states = [checkpoints.latest(workdir) for workdir in (first, second)]
    assert states[0].step == states[1].step == states[0].steps
    for a, b in zip(*(jax.tree.leaves(saved.state) for saved in states), strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=tolerance)


def per_episode(path):
    return {name: s["per_episode"] for name, s in json.loads(path.read_text())["methods"].items()}


def untimed_metrics(workdir):
    lines = (workdir / "metrics.jsonl").read_text().splitlines()
    return [json.loads(line) | {"images_per_second": None} for line in lines]


def kill_three_times(ptn, command, places):
    for place, call in places:
        finish(start(*command, prelude=signal_at(place, call)), -9)
    return ptn(*command)


def test_pretraining_survives_three_kills(ptn, base, tmp_path):
    half_saved = "ptn_jax.system.files:_flush"
    output = kill_three_times(
        ptn, [*PRETRAIN, f"--workdir={tmp_path}"], [(STEP, 3), (half_saved, 3), (STEP, 2)]
    )
    assert "Resuming from step 4" in output
    assert_same_weights(tmp_path, base)
    assert untimed_metrics(tmp_path) == untimed_metrics(base)


def test_transfer_survives_three_kills(ptn, transfer, tmp_path):
    ptn(*transfer, f"--workdir={tmp_path}/calm")
    kill_three_times(ptn, [*transfer, f"--workdir={tmp_path}/killed"], [(STEP, 3)] * 3)
    assert_same_weights(tmp_path / "killed", tmp_path / "calm")


def test_embedding_survives_three_kills(ptn, base, tmp_path):
    command = ["embed", f"--encoder={base}", "--data=digits", "--image_size=48"]
    ptn(*command, f"--out={tmp_path}/calm.npz")
    kill_three_times(ptn, [*command, f"--out={tmp_path}/killed.npz"], [(STORE, 2)] * 3)
    calm, killed = (np.load(tmp_path / f"{name}.npz")["features"] for name in ("calm", "killed"))
    np.testing.assert_array_equal(killed, calm)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["calm.npz", "killed.npz"]


def test_evaluation_survives_three_kills(ptn, evaluate, tmp_path):
    evaluate[evaluate.index("--episodes=5")] = "--episodes=13"  # Four devices store four at once.
    ptn(*evaluate, f"--out={tmp_path}/calm.json")
    kill_three_times(ptn, [*evaluate, f"--out={tmp_path}/killed.json"], [(STORE, 3)] * 3)
    assert per_episode(tmp_path / "killed.json") == per_episode(tmp_path / "calm.json")


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_signal_saves_first(tmp_path, name):
    command = [*PRETRAIN[:-1], f"--workdir={tmp_path}"]
    output = finish(
        start(*command, prelude=signal_at("ptn_jax.training.jobs:Progress", 3, name)), 130
    )
    assert "run the same command" in output
    assert checkpoints.latest(tmp_path).step == 3


def test_a_damaged_checkpoint_falls_back(ptn, base, tmp_path):
    shutil.copytree(base, tmp_path, dirs_exist_ok=True)
    largest = max((tmp_path / "checkpoints/8").rglob("*"), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:1000])
    assert "Falling back on step 7" in ptn(*PRETRAIN, f"--workdir={tmp_path}")
    assert_same_weights(tmp_path, base)


def test_a_full_disk_harms_nothing(ptn, base, tmp_path):
    shutil.copytree(base, tmp_path, dirs_exist_ok=True)
    shutil.rmtree(tmp_path / "checkpoints/8")
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))"
    assert "Can't write" in finish(start(*PRETRAIN, f"--workdir={tmp_path}", prelude=no_room), 1)
    assert checkpoints.latest(tmp_path).step == 7
    (tmp_path / "checkpoints/.draft-5").mkdir()
    ptn(*PRETRAIN, f"--workdir={tmp_path}")
    assert_same_weights(tmp_path, base)
    assert sorted(path.name for path in (tmp_path / "checkpoints").iterdir()) == ["7", "8"]


def test_writes_that_outlive_a_failed_save_stay_quiet(tmp_path):
    # With this many arrays, some are always under way when the first one fails.
    saves = f"""
import pathlib, resource, numpy, pytest
from ptn_jax.config import Config
from ptn_jax.errors import InputError
from ptn_jax.encoders.checkpoints import Checkpoint, save
from ptn_jax.system import runtime
runtime.quieten_libraries()  # as the commands do
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
state = {{str(i): numpy.random.default_rng(i).random(300 * i + 1) for i in range(60)}}
for step in range(10):
    with pytest.raises(InputError, match="Can't write"):
        save(pathlib.Path({str(tmp_path)!r}), Checkpoint("", step, 9, Config(), {{}}, {{}}, state))
"""
    assert "Event loop" not in finish(start("--version", prelude=saves))


def test_a_busy_folder_and_a_changed_config_are_refused(ptn, base):
    with files.exclusive(base, base / ".lock"):
        assert "in use by another run" in ptn(*PRETRAIN, f"--workdir={base}", fails=True)
    message = ptn(
        *PRETRAIN, f"--workdir={base}", "--config.seed=3", "--config.augment.flip=true", fails=True
    )
    assert "seed (was 0, now 3), augment.flip (was False, now True)" in message
    assert "content of --data" in ptn(*PRETRAIN, f"--workdir={base}", "--split=test", fails=True)


def test_a_diverging_run_keeps_its_last_good_checkpoint(ptn, tmp_path):
    message = ptn(
        *PRETRAIN, f"--workdir={tmp_path}", "--config.pretrain.learning_rate=1e20", fails=True
    )
    assert "stopped being finite" in message
    assert all(
        np.isfinite(leaf).all() for leaf in jax.tree.leaves(checkpoints.latest(tmp_path).state)
    )


def test_tensorboard_reads_the_metrics(base):
    logged = [json.loads(line) for line in (base / "metrics.jsonl").read_text().splitlines()]
    events = EventAccumulator(str(base / "tensorboard")).Reload().Scalars("loss")
    assert [(e.step, e.value) for e in events] == [(line["step"], line["loss"]) for line in logged]


def test_a_pod_pretrains_like_one_host_even_after_a_kill(tmp_path):
    finish(start(*PRETRAIN, f"--workdir={tmp_path}/one", prelude=SMOOTH))
    command = [*PRETRAIN, f"--workdir={tmp_path}/two"]
    lead, other = pod(*command, prelude=SMOOTH, second_prelude=signal_at(STEP, 4))
    finish(other, -9)
    assert "Lost another process" in finish(lead, 1)
    assert "Resuming" in "".join(map(finish, pod(*command, prelude=SMOOTH)))
    assert_same_weights(tmp_path / "two", tmp_path / "one", 1e-5)


def test_a_pod_stops_together_at_the_next_tenth_step(tmp_path):
    command = [*PRETRAIN[:-2], "--config.pretrain.max_steps=25", f"--workdir={tmp_path}"]
    signalled = signal_at("ptn_jax.training.jobs:Progress", 3, "SIGTERM")
    for process in pod(*command, second_prelude=signalled):
        finish(process, 130)
    assert checkpoints.latest(tmp_path).step == 10


def test_a_pod_transfers_like_one_host(transfer, tmp_path):
    finish(start(*transfer, f"--workdir={tmp_path}/one", prelude=SMOOTH))
    for process in pod(*transfer, f"--workdir={tmp_path}/two", prelude=SMOOTH):
        finish(process)
    assert_same_weights(tmp_path / "two", tmp_path / "one", 1e-5)


def test_a_pod_evaluates_like_one_host(ptn, evaluate, tmp_path):
    ptn(*evaluate, f"--out={tmp_path}/one.json")
    outputs = [finish(process) for process in pod(*evaluate, f"--out={tmp_path}/two.json")]
    assert ["95% intervals" in output for output in outputs] == [True, False]
    assert per_episode(tmp_path / "two.json") == per_episode(tmp_path / "one.json")


def test_hosts_with_unequal_devices_share_the_episodes_and_the_images(ptn, base, tmp_path):
    command = ["evaluate", f"--encoder={base}", "--data=digits", "--method=simpleshot"]
    ptn(*command, f"--out={tmp_path}/one.json")
    for process in pod(*command, f"--out={tmp_path}/two.json", devices=(1, 2)):
        finish(process)
    assert per_episode(tmp_path / "two.json") == per_episode(tmp_path / "one.json")


def test_an_evaluation_resumes_on_other_hardware(tmp_path):
    rows, labels = blobs([30] * 6, noise=2)
    np.savez(tmp_path / "f.npz", features=rows, labels=labels)
    command = ["evaluate", f"--features={tmp_path}/f.npz", "--method=simpleshot", "--episodes=454"]
    command.append(f"--out={tmp_path}/r.json")
    finish(start(*command, devices=1, prelude=signal_at(STORE, 3)), -9)  # after 408 episodes
    counting = """
from ptn_jax.system.journal import Journal
store = Journal.store
Journal.store = lambda self, new: (print(f"stored {len(new)}"), store(self, new))
"""
    assert "stored 46\n" in finish(start(*command, devices=2, prelude=counting))


def test_a_pooled_transfer_resumes(ptn, base, tmp_path):
    command = ["evaluate", f"--encoder={base}", "--data=digits", "--method=ptn_pooled", "--pool=8"]
    command += ["--episodes=2", "--config.transfer.max_steps=4", f"--out={tmp_path}/r.json"]
    finish(start(*command, prelude=signal_at(STEP, 3)), -9)
    assert "Resuming from step 2" in ptn(*command)
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]


def test_a_checkpoint_that_does_not_open_replaces_none(base, tmp_path, monkeypatch):
    shutil.copytree(base, tmp_path, dirs_exist_ok=True)
    later = dataclasses.replace(checkpoints.latest(tmp_path), step=9)
    monkeypatch.setattr(Checkpointer, "save", lambda self, folder, state: folder.mkdir())
    with pytest.raises(InputError, match="Can't write"):
        checkpoints.save(tmp_path, later)
    assert sorted(path.name for path in (tmp_path / "checkpoints").iterdir()) == ["7", "8"]


@pytest.mark.parametrize(
    "name", ["lr[0.1]", "a*b?", "100%25 #1", "{x} ", "back\\slash", "猫", os.fsdecode(b"gr\xfcn")]
)
def test_checkpoints_open_in_a_folder_of_any_name(base, tmp_path, name):
    saved = checkpoints.latest(base)
    checkpoints.save(tmp_path / name, saved)
    assert_same_weights(tmp_path / name, base)


def test_a_run_on_another_hosts_disk_is_not_started_again(ptn, tmp_path, monkeypatch):
    monkeypatch.setattr("ptn_jax.system.hosts.gather", lambda work: [work(), True])
    assert "on another host" in ptn(*PRETRAIN, f"--workdir={tmp_path}", fails=True)
