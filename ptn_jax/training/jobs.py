"""This module drives a training run, as a Python loop that gives batches to one pmapped step."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import numpy as np
import optax

from ptn_jax.errors import InputError
from ptn_jax.system.devices import DeviceGroup, in_least_memory, unreplicate
from ptn_jax.system.prefetch import ahead
from ptn_jax.training.steps import Metrics, TrainState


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
    batch_size: int = 0  # It counts all the hosts, and is only logged.
    validate: Callable[[int, TrainState], Metrics] | None = None  # It gets a replicated state.
    rate_flag: str  # The error of a diverged run says to lower this flag.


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


def iterate(
    job: Job, state: TrainState, start: int = 0
) -> Iterator[tuple[int, TrainState, Metrics]]:
    """Yield the steps done, the replicated state and the metrics after each step.

    The loop is Python's: on CPUs, convolution gradients inside `scan` are 50 times slower.
    """
    step = _compiled_step(job.trainer, job.group)
    state = job.group.place(state)  # Given NumPy arrays, the second step would compile again.
    for number, batch in enumerate(ahead(job.batch_at, range(start, job.steps)), start):
        state, metrics = step(state, job.group.split(batch), job.group.replicate(np.int32(number)))
        metrics = {name: float(value) for name, value in unreplicate(metrics).items()}
        if not math.isfinite(metrics["loss"]):
            raise diverged(job, number + 1)
        yield number + 1, state, metrics


def train(job: Job, state: TrainState) -> TrainState:
    """Run a short job to its end, with no checkpoints."""
    for done, replicated, _ in iterate(job, state):
        if done == job.steps:
            state = unreplicate(replicated)
    return state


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
