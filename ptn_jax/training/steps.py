"""One pmapped training step, for any objective, and the loop that drives it."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from ptn_jax.encoders.backbone import DEVICE_AXIS
from ptn_jax.errors import InputError
from ptn_jax.system.devices import Team, unreplicate
from ptn_jax.system.prefetch import ahead

Metrics = dict[str, Any]
# (params, batch statistics, batch) → loss, (new batch statistics, metrics). It must be hashable,
# and equal for equal settings, so that episodes share one compiled step.
Objective = Callable[[Any, Any, Any], tuple[jax.Array, tuple[Any, Metrics]]]


class State(NamedTuple):
    params: Any
    batch_stats: Any
    momentum: Any


@dataclass(frozen=True)
class SGD:
    momentum: float
    weight_decay: float

    def start(self, params: Any, batch_stats: Any) -> State:
        return State(params, batch_stats, jax.tree.map(np.zeros_like, params))

    def direction(self, grads: Any, state: State) -> tuple[Any, Any]:
        """What to step against, and the new momentum."""
        grads = optax.tree.add_scale(grads, self.weight_decay, state.params)
        velocity = optax.tree.add_scale(grads, self.momentum, state.momentum)
        return velocity, velocity


@dataclass(frozen=True)
class Adam:
    def start(self, params: Any, batch_stats: Any) -> State:
        zeros = jax.tree.map(np.zeros_like, params)
        return State(params, batch_stats, optax.ScaleByAdamState(np.int32(0), zeros, zeros))

    def direction(self, grads: Any, state: State) -> tuple[Any, Any]:
        return optax.scale_by_adam().update(grads, state.momentum)


@functools.lru_cache(maxsize=8)
def compiled_step(objective: Objective, optimiser: SGD | Adam, team: Team) -> Callable:
    """(state, batch, learning rate) → (state, metrics), each with a leading device axis."""

    def step(state: State, batch: Any, learning_rate: jax.Array) -> tuple[State, Metrics]:
        with_gradient = jax.value_and_grad(objective, has_aux=True)
        (loss, (batch_stats, metrics)), grads = with_gradient(
            state.params, state.batch_stats, batch
        )
        grads, metrics = jax.lax.pmean((grads, {"loss": loss, **metrics}), DEVICE_AXIS)
        direction, momentum = optimiser.direction(grads, state)
        params = optax.tree.add_scale(state.params, -learning_rate, direction)
        return State(params, batch_stats, momentum), metrics

    return jax.pmap(step, DEVICE_AXIS, devices=team.devices, donate_argnums=0)


@dataclass(frozen=True)
class Job:
    """A training run. The batch and the rate are functions of the step, so it resumes anywhere."""

    objective: Objective
    team: Team
    steps: int
    batch_at: Callable[[int], Any]  # this host's share
    rate_at: Callable[[int], float]
    optimiser: SGD | Adam
    rate_flag: str  # what to lower if the run diverges


def diverged(job: Job, step: int) -> InputError:
    return InputError(
        f"The loss stopped being finite at step {step}. Any checkpoint saved before is kept. "
        f"Lower {job.rate_flag}, and start again in a new work folder."
    )


def iterate(job: Job, state: State, start: int = 0) -> Iterator[tuple[int, State, Metrics]]:
    """Yield the steps done, the replicated state and the metrics after each step.

    The loop is Python's: on CPUs, convolution gradients inside `scan` are 50 times slower.
    """
    step = compiled_step(job.objective, job.optimiser, job.team)
    state = job.team.place(state)  # from NumPy arrays, the second step would compile again
    for number, batch in enumerate(ahead(job.batch_at, range(start, job.steps)), start):
        rate = job.rate_at(number)
        state, metrics = step(state, job.team.split(batch), job.team.replicate(np.float32(rate)))
        metrics = {name: float(value) for name, value in unreplicate(metrics).items()}
        if not math.isfinite(metrics["loss"]):
            raise diverged(job, number + 1)
        yield number + 1, state, {**metrics, "learning_rate": rate}


def train(job: Job, state: State) -> State:
    """Run a short job to its end, with no checkpoints."""
    for done, replicated, _ in iterate(job, state):
        if done == job.steps:
            state = unreplicate(replicated)
    return state


def fitted_batch(wanted: int, images: int, team: Team, flag: str) -> int:
    """The batch size, made smaller if there are fewer images than that."""
    devices = len(team.devices)
    if wanted % devices:
        raise InputError(f"{flag}={wanted} must be a multiple of the {devices} devices.")
    if images < max(devices, 2):
        raise InputError(f"Training needs {max(devices, 2)} images or more here, not {images}.")
    return min(wanted, images - images % devices)


def image_seeds(seed: int, step: int, count: int) -> np.ndarray:
    """A random key for each image of a step's batch."""
    return np.random.default_rng([seed, step, 1]).integers(2**32, size=(count, 2), dtype=np.uint32)


def cosine_rate(peak: float, steps: int) -> Callable[[int], float]:
    return lambda step: peak * (1 + math.cos(math.pi * step / steps)) / 2
