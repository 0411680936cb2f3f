"""This module passes bytes between the hosts of a pod, through their devices."""

import collections

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def _padded(message: bytes, length: int) -> np.ndarray:
    """Return a message as uint8, padded with zeros to the next power of two above `length`."""
    # Each new length needs compiling, so only powers of two occur. Unpickling ignores the padding.
    return np.frombuffer(message.ljust(1 << length.bit_length(), b"\0"), np.uint8)


def _is_even() -> bool:
    """Return whether every host has as many devices, which JAX's `multihost_utils` needs."""
    counts = collections.Counter(device.process_index for device in jax.devices())
    return len(set(counts.values())) == 1


def _sum_rows(rows: jax.Array) -> jax.Array:
    return rows.sum(0, dtype=rows.dtype)


def _summed(local: np.ndarray) -> np.ndarray:
    """Return the sum of every host's array, however many devices each host has."""
    mesh = Mesh(np.array(jax.devices()), "devices")
    rows = [
        jax.device_put(np.zeros_like(local[None]) if place else local[None], device)
        for place, device in enumerate(jax.local_devices())
    ]
    by_device = NamedSharding(mesh, PartitionSpec("devices"))
    whole = jax.make_array_from_single_device_arrays((mesh.size, *local.shape), by_device, rows)
    total = jax.jit(_sum_rows, out_shardings=NamedSharding(mesh, PartitionSpec()))(whole)
    return np.asarray(total.addressable_data(0))


def _stacked(local: np.ndarray) -> np.ndarray:
    """Return every host's array, with a row for each host."""
    if _is_even():
        return multihost_utils.process_allgather(local)
    rows = np.zeros((jax.process_count(), *local.shape), local.dtype)
    rows[jax.process_index()] = local
    return _summed(rows)


def _broadcast(local: np.ndarray, is_source: bool) -> np.ndarray:
    """Return the source host's array on every host. The others must give zeros of its shape."""
    if _is_even():
        return np.asarray(multihost_utils.broadcast_one_to_all(local, is_source), local.dtype)
    return _summed(local)


def from_each(message: bytes) -> list[bytes]:
    """Return every host's message on every host. Each is padded with zeros."""
    longest = int(_stacked(np.array(len(message), np.int32)).max())
    return [row.tobytes() for row in _stacked(_padded(message, longest))]


def from_one(message: bytes, is_source: bool) -> bytes:
    """Return the source host's message, padded with zeros. The others must give no bytes."""
    length = int(_broadcast(np.array(len(message), np.int32), is_source))
    return _broadcast(_padded(message, length), is_source).tobytes()
