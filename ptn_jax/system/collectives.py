"""Passing bytes between the hosts of a pod, through their devices."""

import collections

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def _padded(message: bytes, length: int) -> np.ndarray:
    # Each length is compiled for, so there are few. Unpickling ignores the padding.
    return np.frombuffer(message.ljust(1 << length.bit_length(), b"\0"), np.uint8)


def _is_even() -> bool:
    """Whether every host has as many devices, which JAX's `multihost_utils` needs."""
    counts = collections.Counter(device.process_index for device in jax.devices())
    return len(set(counts.values())) == 1


def _sum_rows(rows: jax.Array) -> jax.Array:
    return rows.sum(0, dtype=rows.dtype)


def _summed(own: np.ndarray) -> np.ndarray:
    """Over the hosts, however many devices each has."""
    mesh = Mesh(np.array(jax.devices()), "devices")
    rows = [
        jax.device_put(np.zeros_like(own[None]) if place else own[None], device)
        for place, device in enumerate(jax.local_devices())
    ]
    by_device = NamedSharding(mesh, PartitionSpec("devices"))
    whole = jax.make_array_from_single_device_arrays((mesh.size, *own.shape), by_device, rows)
    total = jax.jit(_sum_rows, out_shardings=NamedSharding(mesh, PartitionSpec()))(whole)
    return np.asarray(total.addressable_data(0))


def _stacked(own: np.ndarray) -> np.ndarray:
    """A row from each host."""
    if _is_even():
        return multihost_utils.process_allgather(own)
    rows = np.zeros((jax.process_count(), *own.shape), own.dtype)
    rows[jax.process_index()] = own
    return _summed(rows)


def _broadcast(own: np.ndarray, is_source: bool) -> np.ndarray:
    """The other hosts give zeros."""
    if _is_even():
        return np.asarray(multihost_utils.broadcast_one_to_all(own, is_source), own.dtype)
    return _summed(own)


def from_each(message: bytes) -> list[bytes]:
    longest = int(_stacked(np.array(len(message), np.int32)).max())
    return [row.tobytes() for row in _stacked(_padded(message, longest))]


def from_one(message: bytes, is_source: bool) -> bytes:
    """The other hosts give no bytes."""
    length = int(_broadcast(np.array(len(message), np.int32), is_source))
    return _broadcast(_padded(message, length), is_source).tobytes()
