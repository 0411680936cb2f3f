"""This module places arrays on the devices that a pmapped function runs on."""

import collections
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.system.runtime import return_freed_memory

DEVICE_AXIS = "devices"

_ONE_THING_AT_A_TIME = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}


class DeviceGroup(NamedTuple):
    """A group holds the devices that share a batch: a whole pod's, or this host's alone."""

    devices: tuple[Any, ...]
    host: int
    hosts: int

    @property
    def local_devices(self) -> int:
        """Return how many of the devices this host has."""
        return len(self.devices) // self.hosts

    def first(self, count: int) -> "DeviceGroup":
        """Return a group of the first devices of one host's group."""
        return DeviceGroup(self.devices[:count], 0, 1)

    def pmap(self, function: Any, **options: Any) -> Any:
        """Return `jax.pmap` of a function over these devices, along `DEVICE_AXIS`.

        The axis's size is given, because JAX otherwise demands as many devices on every host.
        """
        size = len(self.devices)
        return jax.pmap(function, DEVICE_AXIS, devices=self.devices, axis_size=size, **options)

    def share(self, batch: np.ndarray) -> np.ndarray:
        """Return this host's part of a batch."""
        return np.split(batch, self.hosts)[self.host]

    def split(self, tree: Any) -> Any:
        """Return the arrays with a first axis that deals their rows to this host's devices."""
        return jax.tree.map(lambda x: x.reshape(self.local_devices, -1, *x.shape[1:]), tree)

    def replicate(self, tree: Any) -> Any:
        """Return the arrays with a first axis that repeats them for this host's devices."""
        return jax.tree.map(lambda x: np.broadcast_to(x, (self.local_devices, *np.shape(x))), tree)

    def put(self, tree: Any) -> Any:
        """Send each row of the arrays to one of this host's devices, as `pmap` lays them out."""
        mesh = jax.sharding.Mesh(self.share(np.array(self.devices)), (DEVICE_AXIS,))
        by_device = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(DEVICE_AXIS))
        return jax.device_put(tree, by_device)

    def place(self, tree: Any) -> Any:
        """Return a copy on each of this host's devices."""
        return self.put(self.replicate(tree))


def in_least_memory(mapped: Any) -> Callable:
    """Return a pmapped function that is compiled to use little memory on a CPU.

    XLA otherwise starts every operation as early as it can, and keeps all the results.
    """
    # Compiled ahead of time on a pod, a pmap wants every host's arrays and not just this one's.
    if jax.default_backend() != "cpu" or jax.process_count() > 1:
        return mapped
    programs: dict[Any, Callable] = {}

    def run(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        kind = structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        if kind not in programs:
            try:
                programs[kind] = mapped.lower(*arguments).compile(_ONE_THING_AT_A_TIME)
                return_freed_memory()
            except jax.errors.JaxRuntimeError:  # a later XLA may drop the option
                programs[kind] = mapped
        return programs[kind](*arguments)

    return run


def cpu_has_bfloat16() -> bool:
    """Return whether the devices are CPUs that multiply in bfloat16, which halves the time."""
    with contextlib.suppress(OSError):
        return jax.default_backend() == "cpu" and "avx512_bf16" in Path("/proc/cpuinfo").read_text()
    return False


def pod() -> DeviceGroup:
    """Return the group of every host's devices, which share a training batch equally."""
    counts = collections.Counter(device.process_index for device in jax.devices())
    if len(set(counts.values())) > 1:
        raise InputError(
            "Training needs as many devices on every host, and these have "
            f"{' and '.join(map(str, counts.values()))}. Hide some, or use other hosts."
        )
    by_host = sorted(jax.devices(), key=lambda device: device.process_index)
    return DeviceGroup(tuple(by_host), jax.process_index(), jax.process_count())


def this_host() -> DeviceGroup:
    """Return the group of this host's devices, for work that no other host takes part in."""
    return DeviceGroup(tuple(jax.local_devices()), 0, 1)


def unreplicate(tree: Any) -> Any:
    """Return one copy, in host memory, of the arrays that every device holds."""

    def first(x: Any) -> np.ndarray:
        local = x.addressable_shards[0].data if isinstance(x, jax.Array) else x[0]
        return np.array(local).reshape(x.shape[1:])

    return jax.tree.map(first, tree)
