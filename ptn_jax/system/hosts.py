"""The processes of a pod. All run the same code; the first, the lead, does the writing."""

import contextlib
import importlib.util
import os
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from ptn_jax.errors import InputError, brief
from ptn_jax.system import files

T = TypeVar("T")

_LOOPBACK = ("127.", "localhost:", "[::1]:")
_GOOGLE_PCI_VENDOR = "0x1ae0"


def _on_a_cluster() -> bool:
    # Decided here, from local facts: JAX's own detection may wait on a metadata server.
    if int(os.environ.get("SLURM_STEP_NUM_TASKS") or 1) > 1:
        return True
    vendors = Path("/sys/bus/pci/devices").glob("*/vendor")
    return importlib.util.find_spec("libtpu") is not None and any(
        vendor.read_text().strip() == _GOOGLE_PCI_VENDOR for vendor in vendors
    )


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Join the pod that the flags describe, or else the one that Slurm or a TPU does."""
    given = [value is not None for value in (coordinator, processes, process_id)]
    if any(given) and not all(given):
        raise InputError("Give --coordinator, --num_processes and --process_id together.")
    options: dict = {}
    if coordinator is not None and processes is not None and process_id is not None:
        if not 0 <= process_id < processes:
            raise InputError(f"--process_id must be from 0 to {processes - 1}, not {process_id}.")
        if not coordinator.rpartition(":")[2].isdigit():
            raise InputError(f"--coordinator takes HOST:PORT, not {coordinator!r}.")
        options = {"cluster_detection_method": "deactivate"}
        if coordinator.startswith(_LOOPBACK):
            options["coordinator_bind_address"] = coordinator
    elif not _on_a_cluster():
        return
    # That service would swallow SIGTERM, on which we save.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(coordinator, processes, process_id, **options)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"Can't join the pod at --coordinator: {brief(error)}") from error


def is_lead() -> bool:
    return jax.process_index() == 0


def _padded(message: bytes, length: int) -> np.ndarray:
    # Each length is compiled for, so there are few. Unpickling ignores the padding.
    return np.frombuffer(message.ljust(1 << length.bit_length(), b"\0"), np.uint8)


def _from_each(message: bytes) -> list[bytes]:
    longest = int(multihost_utils.process_allgather(np.int32(len(message))).max())
    return [row.tobytes() for row in multihost_utils.process_allgather(_padded(message, longest))]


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
    length = int(multihost_utils.broadcast_one_to_all(np.int32(len(message))))
    received = multihost_utils.broadcast_one_to_all(_padded(message, length))
    return _outcome(np.asarray(received, np.uint8).tobytes())


@contextlib.contextmanager
def occupy(path: Path, lock_file: Path | None = None) -> Iterator[None]:
    """Reserve a work folder, or an output file, for this run."""
    with contextlib.ExitStack() as stack:
        on_lead(lambda: stack.enter_context(files.exclusive(path, lock_file or path / ".lock")))
        yield
