"""This module drives a training run, as a Python loop that gives batches to one pmapped step."""

import collections
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
import optax

from ptn_jax.errors import InputError
from ptn_jax.system.devices import DeviceGroup, in_least_memory, unreplicate
from ptn_jax.system.prefetch import ahead
from ptn_jax.training.steps import Metrics, TrainState

_STEPS_AHEAD = 2  # With so many queued, the devices never wait for Python.


class Trainer(Protocol):
    """A trainer holds a stage's optimiser and step. Equal trainers share one compiled step."""

    def __hash__(self) -> int: ...

    @property
    def schedule(self) -> optax.Schedule:
        """Return the learning rate as a function of the step."""

    @property
    def optimizer(self) -> optax.GradientTransformation:
        """Return the optimiser, which follows that schedule."""

    def step(self, state: TrainState, batch: Any) -> tuple[TrainState, Metrics]:
        """Return the state and the metrics after one device's part of a batch."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """A job describes a training run.

    Its batch depends only on the step, so it resumes anywhere.
    """

    trainer: Trainer
    group: DeviceGroup
    steps: int
    batch_at: Callable[[int], Any]  # It gives this host's share of a step's batch.
    validate: Callable[[TrainState], Metrics] | None = None  # It gets a replicated state.
    epoch_steps: int = 1
    rate_flag: str  # The error of a diverged run says to lower this flag.

    def validates_at(self, step: int) -> bool:
        """Return whether the weights are validated after this step, which ends an epoch."""
        return self.validate is not None and (step % self.epoch_steps == 0 or step == self.steps)


class Progress(NamedTuple):
    """This tells of a step that the devices have been given, and may not have finished."""

    step: int  # the number of steps, with this one
    images: int  # in its batch, on all the hosts
    state: TrainState  # It has a row for each device, and is valid until the next step.
    metrics: Callable[[], dict[str, float]]  # It waits for the step to finish.


@functools.lru_cache(maxsize=8)
def _compiled_step(trainer: Trainer, group: DeviceGroup) -> Callable:
    """Return the trainer's step under `pmap`, as a function of state, batch and step number."""

    def step(state: TrainState, batch: Any, number: jax.Array) -> tuple[TrainState, Metrics]:
        # A step's key depends on its number alone, so that a run resumes with the same dropout.
        keyed = state._replace(key=jax.random.fold_in(state.key, number))
        stepped, metrics = trainer.step(keyed, batch)
        metrics = {**metrics, "learning_rate": trainer.schedule(number)}
        return stepped._replace(key=state.key), metrics

    return in_least_memory(group.pmap(step, donate_argnums=0))


def diverged(job: Job, step: int) -> InputError:
    """Return the error for a run whose loss or weights are no longer finite."""
    return InputError(
        f"The loss stopped being finite at step {step}. Any checkpoint saved before is kept. "
        f"Lower {job.rate_flag}, and start again in a new work folder."
    )


def _on_host(job: Job, step: int, metrics: Metrics) -> dict[str, float]:
    """Wait for a step's metrics, and return their means, or raise if the loss is not finite."""
    means = {name: float(rows.mean(dtype=float)) for name, rows in jax.device_get(metrics).items()}
    if not math.isfinite(means["loss"]):
        raise diverged(job, step)
    return means


def iterate(job: Job, state: TrainState, start: int = 0) -> Iterator[Progress]:
    """Give the devices one step after another, a few ahead of the one that they are working on.

    The loop is Python's: on CPUs, convolution gradients inside `scan` are 50 times slower.
    """
    step, group = _compiled_step(job.trainer, job.group), job.group
    state = group.place(state)  # Given NumPy arrays, the second step would compile again.
    unread: collections.deque[tuple[int, Metrics]] = collections.deque()

    def load(number: int) -> tuple[Any, jax.Array]:
        return group.put(group.split(job.batch_at(number))), group.place(np.int32(number))

    def wait(steps_left: int) -> None:
        while len(unread) > steps_left:
            _on_host(job, *unread.popleft())

    def read(done: int, metrics: Metrics) -> dict[str, float]:
        wait(0)  # The first step that diverged is the one to name.
        return _on_host(job, done, metrics)

    for done, (batch, number) in enumerate(ahead(load, range(start, job.steps)), start + 1):
        state, metrics = step(state, batch, number)
        unread.append((done, metrics))
        wait(_STEPS_AHEAD if done < job.steps else 0)
        images = math.prod(jax.tree.leaves(batch)[0].shape[:2]) * group.hosts
        yield Progress(done, images, state, functools.partial(read, done, metrics))


def final_states(job: Job, state: TrainState) -> TrainState:
    """Run a short job to its end, with no checkpoints. The result has a row for each device."""
    return collections.deque(iterate(job, state), maxlen=1).pop().state


def train(job: Job, state: TrainState) -> TrainState:
    """Return the state at the end of a short job whose devices share their batches."""
    return unreplicate(final_states(job, state)) if job.steps else state


def fitted_batch(wanted: int, images: int, group: DeviceGroup, flag: str) -> int:
    """Return the batch size, lowered to suit few images, or raise if devices can't share it."""
    devices = len(group.devices)
    if wanted % devices:
        raise InputError(f"{flag}={wanted} must be a multiple of the {devices} devices.")
    if images < max(devices, 2):
        raise InputError(f"Training needs {max(devices, 2)} images or more here, not {images}.")
    return min(wanted, images - images % devices)


def image_seeds(seed: int, step: int, count: int) -> np.ndarray:
    """Return a pair of 32-bit seeds for the augmentation of each image in a step's batch."""
    return np.random.default_rng([seed, step, 1]).integers(2**32, size=(count, 2), dtype=np.uint32)
