"""A training run as the commands drive it: one pmapped step, and a Python loop over batches."""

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
    """A stage's optimiser and step. Equal settings make equal trainers, which compile once."""

    def __hash__(self) -> int: ...

    @property
    def schedule(self) -> optax.Schedule: ...

    @property
    def optimizer(self) -> optax.GradientTransformation: ...

    def step(self, state: TrainState, batch: Any) -> tuple[TrainState, Metrics]: ...


@dataclass(frozen=True, kw_only=True)
class Job:
    """A training run. The batch is a function of the step, so that it resumes anywhere."""

    trainer: Trainer
    group: DeviceGroup
    steps: int
    batch_at: Callable[[int], Any]  # this host's share
    batch_size: int = 0  # over all the hosts, for the log
    validate: Callable[[int, TrainState], Metrics] | None = None  # of a step's replicated state
    rate_flag: str  # what to lower if the run diverges


@functools.lru_cache(maxsize=8)
def _compiled_step(trainer: Trainer, group: DeviceGroup) -> Callable:
    def step(state: TrainState, batch: Any, number: jax.Array) -> tuple[TrainState, Metrics]:
        # A step's key depends on its number alone, so that a run resumes with the same dropout.
        keyed = state._replace(key=jax.random.fold_in(state.key, number))
        stepped, metrics = trainer.step(keyed, batch)
        return stepped._replace(key=state.key), {
            **metrics,
            "learning_rate": trainer.schedule(number),
        }

    return in_least_memory(group.pmap(step, donate_argnums=0))


def diverged(job: Job, step: int) -> InputError:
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
    state = job.group.place(state)  # from NumPy arrays, the second step would compile again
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
    """The batch size, made smaller if there are fewer images than that."""
    devices = len(group.devices)
    if wanted % devices:
        raise InputError(f"{flag}={wanted} must be a multiple of the {devices} devices.")
    if images < max(devices, 2):
        raise InputError(f"Training needs {max(devices, 2)} images or more here, not {images}.")
    return min(wanted, images - images % devices)


def image_seeds(seed: int, step: int, count: int) -> np.ndarray:
    """A random key for each image of a step's batch."""
    return np.random.default_rng([seed, step, 1]).integers(2**32, size=(count, 2), dtype=np.uint32)
