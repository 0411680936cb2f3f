"""This module runs a job in a work folder, with checkpoints, metrics, signals and resuming."""

import contextlib
import dataclasses
import functools
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from ptn_jax.config import flatten
from ptn_jax.encoders import checkpoints
from ptn_jax.encoders.checkpoints import Checkpoint
from ptn_jax.errors import InputError
from ptn_jax.system import hosts, interruption, user_code
from ptn_jax.system.devices import unreplicate
from ptn_jax.system.messages import progress, say
from ptn_jax.training.jobs import Job, Progress, diverged, iterate
from ptn_jax.training.metrics import MetricLog, check_metrics_replaceable
from ptn_jax.training.steps import TrainState

_LOG_STEPS = 10


def _kept(opt_state: optax.OptState) -> dict[str, str]:
    """Return optax's name for each of the optimiser's moments, by the name that we store it under.

    With names of our own, a change in optax's layout doesn't change the checkpoint's format.
    """
    is_adam = optax.tree.get(opt_state, "nu") is not None
    return {"momentum": "mu", "second_moment": "nu"} if is_adam else {"momentum": "trace"}


def to_stored(state: TrainState) -> dict[str, Any]:
    """Return the weights, the batch statistics and the moments as a checkpoint holds them."""
    kept = _kept(state.opt_state).items()
    moments = {ours: optax.tree.get(state.opt_state, theirs) for ours, theirs in kept}
    return jax.device_get({"params": state.params, "batch_stats": state.batch_stats, **moments})


def _from_stored(checkpoint: Checkpoint, optimizer: optax.GradientTransformation) -> TrainState:
    """Return the train state that a checkpoint was saved from, undoing `to_stored`."""
    stored = checkpoint.state
    layout = jax.eval_shape(optimizer.init, stored["params"])
    moments = {theirs: stored[ours] for ours, theirs in _kept(layout).items()}
    opt_state = optax.tree.set(layout, **moments, count=np.int32(checkpoint.step))
    key = jax.random.key_data(jax.random.key(checkpoint.config.seed))
    return TrainState(stored["params"], stored["batch_stats"], opt_state, key)


def _network_of(checkpoint: Checkpoint) -> tuple[str, Any]:
    """Return the name of a user's module, without its file, and the shapes of its weights."""
    name = checkpoint.architecture.get("network", "").rpartition(":")[2]
    return name, jax.tree.map(np.shape, checkpoint.state["params"]["encoder"])


def _differences(saved: Checkpoint, wanted: Checkpoint) -> list[str]:
    """Return, in words, each way in which the saved run is not the one that is asked for."""
    if saved.stage != wanted.stage:
        return [f"the command (it was `ptn {saved.stage}`)"]
    if (
        _network_of(saved) != _network_of(wanted)
        and "network" in saved.architecture | wanted.architecture
    ):
        return [
            f"--network (it was {saved.architecture.get('network', 'not given')}), or its layers"
        ]
    sections = ("network", *checkpoints.SECTIONS_OF[wanted.stage])
    then, now = flatten(saved.config), flatten(wanted.config)
    # Pre-training's schedule doesn't depend on where it stops. The transfer's does.
    if wanted.steps == saved.steps or (wanted.stage == "pretrain" and wanted.steps >= saved.step):
        del now[f"{wanted.stage}.max_steps"]
    changed = [
        f"{name} (was {then[name]}, now {now[name]})"
        for name in now
        if name.split(".")[0] in sections and now[name] != then[name]
    ]
    if changed:
        return changed
    if user_code.is_edited(saved.inputs.get("--network"), wanted.inputs.get("--network")):
        return ["the code of --network"]
    return [
        f"the content of {flag}"
        for flag, fingerprint in wanted.inputs.items()
        if flag != "--network" and saved.inputs.get(flag) != fingerprint
    ]


def _resume_point(workdir: Path, start: Checkpoint, is_on_some_host: bool) -> Checkpoint:
    """Return the checkpoint to go on from, or raise if the folder holds another run.

    In a new folder, `start` is saved and returned.
    """
    check_metrics_replaceable(workdir)
    saved = checkpoints.latest(workdir)
    if saved is None and is_on_some_host:
        raise InputError(
            f"{workdir} has checkpoints on another host, and none on worker 0, which reads them. "
            "Copy them there, or put --workdir on a shared disk."
        )
    if saved is None:
        checkpoints.save(workdir, start)
        return start
    if differences := _differences(saved, start):
        raise InputError(
            f"{workdir} holds a run that differs in {', '.join(differences)}. "
            "Restore that to resume it, or choose a new --workdir."
        )
    if 0 < saved.step < start.steps:
        say(f"Resuming from step {saved.step} of {start.steps}.")
    return dataclasses.replace(saved, config=start.config, steps=start.steps, learnt=start.learnt)


def _save(workdir: Path, job: Job, checkpoint: Checkpoint) -> None:
    """Save a checkpoint on the lead host, or raise if its weights are not finite."""
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(checkpoint.state)):
        raise diverged(job, checkpoint.step)
    hosts.on_lead(lambda: checkpoints.save(workdir, checkpoint))


def _continue(workdir: Path, job: Job, checkpoint: Checkpoint, log: MetricLog | None) -> Checkpoint:
    """Train from a checkpoint to the job's end, and return the last checkpoint.

    One is also saved every `checkpoint_seconds`, and before stopping at a signal.
    """
    first_step, interval = checkpoint.step + 1, checkpoint.config.checkpoint_seconds
    saved_at, logged_at, images = time.monotonic(), time.perf_counter(), 0

    def note(done: Progress, is_logged: bool) -> tuple[bool, bool]:
        nonlocal logged_at, images
        if is_logged or done.step == first_step:
            metrics = done.metrics()
            bar.set_postfix(loss=f"{metrics['loss']:.3f}", refresh=False)
            if done.step > first_step:  # The first step's time is mostly compiling.
                metrics["images_per_second"] = images / (time.perf_counter() - logged_at)
            if log and job.validate and job.validates_at(done.step):
                metrics |= job.validate(done.state)
            if log and is_logged:
                log.add(done.step, metrics)
            logged_at, images = time.perf_counter(), 0
        return stop_asked(), time.monotonic() - saved_at >= interval

    bar = progress(checkpoint.stage, job.steps, "step", checkpoint.step)
    with interruption.deferred() as stop_asked, bar:
        for done in iterate(job, _from_stored(checkpoint, job.trainer.optimizer), checkpoint.step):
            step, images = done.step, images + done.images
            bar.update()
            is_logged = step % _LOG_STEPS == 0 or step in (1, job.steps) or job.validates_at(step)
            # Hosts confer through their devices, which stalls the steps, so they do it seldom.
            if job.group.hosts > 1 and interval and not (is_logged or step == first_step):
                continue
            # If one host wants to save or stop, all do, at the same step.
            stop, due = np.any(hosts.gather(functools.partial(note, done, is_logged)), axis=0)
            if stop or due or step == job.steps:
                done.metrics()  # It raises if any step so far has diverged.
                stored = to_stored(unreplicate(done.state))
                checkpoint = dataclasses.replace(checkpoint, step=step, state=stored, digest=None)
                hosts.on_lead(log.upload if log else lambda: None)
                _save(workdir, job, checkpoint)
                saved_at = time.monotonic()
            if stop:
                raise KeyboardInterrupt
    return checkpoint


def run(workdir: Path, job: Job, start: Checkpoint) -> Checkpoint:
    """Train from `start`, or from where the same run got to, and return the last checkpoint."""
    with hosts.occupy(workdir), contextlib.ExitStack() as stack:
        is_on_some_host = any(hosts.gather(lambda: checkpoints.exists(workdir)))
        checkpoint = hosts.on_lead(lambda: _resume_point(workdir, start, is_on_some_host))
        if checkpoint.step == job.steps:
            return checkpoint
        log = None

        def open_log() -> None:
            nonlocal log
            log = stack.enter_context(contextlib.closing(MetricLog(workdir, checkpoint.step)))

        hosts.on_lead(open_log)
        return _continue(workdir, job, checkpoint, log)
