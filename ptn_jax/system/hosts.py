"""This module coordinates a pod's processes. All run the same code, and only the lead writes."""

import contextlib
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from ptn_jax.errors import InputError
from ptn_jax.system import files

T = TypeVar("T")


def is_lead() -> bool:
    """Return whether this is worker 0, which is the same machine and disk at every start.

    `jax.process_index()` would not do: on a TPU pod the runtime assigns it, and may do so anew.
    """
    if "jax" not in sys.modules:  # then no pod has been joined
        return True
    from jax._src.distributed import global_state

    return global_state.process_id == 0


def _is_alone() -> bool:
    """Return whether this process is in no pod, without importing JAX to find out."""
    return "jax" not in sys.modules or sys.modules["jax"].process_count() == 1


def _attempt(work: Callable[[], T]) -> bytes:
    """Return the work's result, or its `InputError`, pickled for the other hosts."""
    try:
        return pickle.dumps(work())
    except InputError as error:
        return pickle.dumps(error)


def _outcome(message: bytes) -> T:  # type: ignore[type-var]
    """Return the result that `_attempt` pickled, or raise its error."""
    outcome = pickle.loads(message)  # written a moment ago by a process of this same run
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def gather(work: Callable[[], T]) -> list[T]:
    """Run `work` on every host. Each gets all the results, or the first host's error."""
    if _is_alone():
        return [work()]
    from ptn_jax.system import collectives

    return [_outcome(message) for message in collectives.from_each(_attempt(work))]


def on_lead(work: Callable[[], T]) -> T:
    """Run `work` on the lead alone. Every host gets its result, or its error."""
    if _is_alone():
        return work()
    from ptn_jax.system import collectives

    return _outcome(collectives.from_one(_attempt(work) if is_lead() else b"", is_lead()))


@contextlib.contextmanager
def occupy(path: Path, lock_file: Path | None = None) -> Iterator[None]:
    """Reserve a work folder, or an output file, for this run."""
    with contextlib.ExitStack() as stack:
        on_lead(lambda: stack.enter_context(files.exclusive(path, lock_file or path / ".lock")))
        yield
