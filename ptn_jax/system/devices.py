"""Placing arrays on the devices that a pmapped function runs on."""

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
    """The devices that share a batch: a whole pod's, or this host's alone."""

    devices: tuple[Any, ...]
    host: int
    hosts: int

    @property
    def local_devices(self) -> int:
        return len(self.devices) // self.hosts

    def pmap(self, function: Any, **options: Any) -> Any:
        """Unless it is told the axis's size, JAX demands as many devices on every host."""
        size = len(self.devices)
        return jax.pmap(function, DEVICE_AXIS, devices=self.devices, axis_size=size, **options)

    def share(self, batch: np.ndarray) -> np.ndarray:
        """This host's part of a batch."""
        return np.split(batch, self.hosts)[self.host]

    def split(self, tree: Any) -> Any:
        """Give each of this host's devices a part of its rows."""
        return jax.tree.map(lambda x: x.reshape(self.local_devices, -1, *x.shape[1:]), tree)

    def replicate(self, tree: Any) -> Any:
        return jax.tree.map(lambda x: np.broadcast_to(x, (self.local_devices, *np.shape(x))), tree)

    def place(self, tree: Any) -> Any:
        """A copy on each of this host's devices, laid out as a pmapped function returns it."""
        mesh = jax.sharding.Mesh(self.share(np.array(self.devices)), (DEVICE_AXIS,))
        by_device = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(DEVICE_AXIS))
        return jax.device_put(self.replicate(tree), by_device)


def in_least_memory(mapped: Any) -> Callable:
    """On a CPU, XLA otherwise starts every operation as early as it can, and keeps the results."""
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
    """Whether the devices are CPUs with its products, which take half the time. Linux tells."""
    with contextlib.suppress(OSError):
        return jax.default_backend() == "cpu" and "avx512_bf16" in Path("/proc/cpuinfo").read_text()
    return False


def pod() -> DeviceGroup:
    """Every host's devices, which share a training batch equally."""
    counts = collections.Counter(device.process_index for device in jax.devices())
    if len(set(counts.values())) > 1:
        raise InputError(
            "Training needs as many devices on every host, and these have "
            f"{' and '.join(map(str, counts.values()))}. Hide some, or use other hosts."
        )
    by_host = sorted(jax.devices(), key=lambda device: device.process_index)
    return DeviceGroup(tuple(by_host), jax.process_index(), jax.process_count())


def this_host() -> DeviceGroup:
    return DeviceGroup(tuple(jax.local_devices()), 0, 1)


def unreplicate(tree: Any) -> Any:
    """One copy, in host memory, of what every device holds."""

    def first(x: Any) -> np.ndarray:
        local = x.addressable_shards[0].data if isinstance(x, jax.Array) else x[0]
        return np.array(local).reshape(x.shape[1:])

    return jax.tree.map(first, tree)
