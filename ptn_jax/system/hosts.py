"""The processes of a pod. All run the same code; worker 0, the lead, does the writing."""

import contextlib
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np
from jax._src.distributed import global_state
from jax.experimental import multihost_utils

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
    length = int(multihost_utils.broadcast_one_to_all(np.int32(len(message)), is_lead()))
    received = multihost_utils.broadcast_one_to_all(_padded(message, length), is_lead())
    return _outcome(np.asarray(received, np.uint8).tobytes())


@contextlib.contextmanager
def occupy(path: Path, lock_file: Path | None = None) -> Iterator[None]:
    """Reserve a work folder, or an output file, for this run."""
    with contextlib.ExitStack() as stack:
        on_lead(lambda: stack.enter_context(files.exclusive(path, lock_file or path / ".lock")))
        yield
