"""The processes of a pod. All run the same code; worker 0, the lead, does the writing."""

import collections
import contextlib
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np
from jax._src.distributed import global_state
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ptn_jax.errors import InputError
from ptn_jax.system import files

T = TypeVar("T")


def is_lead() -> bool:
    """Whether this is worker 0, which is the same machine, with the same disk, at every start.

    `jax.process_index()` would not do: on a TPU pod the runtime assigns it, and may do so anew.
    """
    return global_state.process_id == 0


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


def _from_lead(own: np.ndarray) -> np.ndarray:
    """The other hosts give zeros."""
    if _is_even():
        return np.asarray(multihost_utils.broadcast_one_to_all(own, is_lead()), own.dtype)
    return _summed(own)


def _from_each(message: bytes) -> list[bytes]:
    longest = int(_stacked(np.array(len(message), np.int32)).max())
    return [row.tobytes() for row in _stacked(_padded(message, longest))]


def _attempt(work: Callable[[], T]) -> bytes:
    try:
        return pickle.dumps(work())
    except InputError as error:
        return pickle.dumps(error)


def _outcome(message: bytes) -> T:  # type: ignore[type-var]
    outcome = pickle.loads(message)  # written a moment ago by a process of this same run
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def gather(work: Callable[[], T]) -> list[T]:
    """Run `work` on every host. Each gets all the results, or the first host's error."""
    if jax.process_count() == 1:
        return [work()]
    return [_outcome(message) for message in _from_each(_attempt(work))]


def on_lead(work: Callable[[], T]) -> T:
    """Run `work` on the lead alone. Every host gets its result, or its error."""
    if jax.process_count() == 1:
        return work()
    message = _attempt(work) if is_lead() else b""
    length = int(_from_lead(np.array(len(message), np.int32)))
    return _outcome(_from_lead(_padded(message, length)).tobytes())


@contextlib.contextmanager
def occupy(path: Path, lock_file: Path | None = None) -> Iterator[None]:
    """Reserve a work folder, or an output file, for this run."""
    with contextlib.ExitStack() as stack:
        on_lead(lambda: stack.enter_context(files.exclusive(path, lock_file or path / ".lock")))
        yield
