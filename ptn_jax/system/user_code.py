"""This module loads what a flag names as `FILE.py:NAME` or `MODULE:NAME`."""

import contextlib
import importlib
import os
import sys
import sysconfig
import traceback
import types
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ptn_jax.errors import InputError, brief
from ptn_jax.system.digests import digest

_LIBRARY_FOLDERS = (
    *{sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")},
    str(Path(__file__).parents[1]),
    "<",  # The file names of frozen and generated code start so.
)


@contextlib.contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Turn an error in a user's code into one line that says where in their file it arose."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        frames = [frame for frame in frames if not frame.filename.startswith(_LIBRARY_FOLDERS)]  # type: ignore[assignment]
        place = f" at line {frames[-1].lineno} of {frames[-1].filename}" if frames else ""
        message = f"{subject} failed{place}: {type(error).__name__}: {brief(error)}"
        if "Tracer" in type(error).__name__ or "Concret" in type(error).__name__:
            message = message.removesuffix(".") + (
                ". It is compiled by JAX, so use `jax.numpy` in place of NumPy, and `jnp.where` in "
                "place of an `if` or a mask that depends on values."
            )
        raise InputError(message) from error


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let the code inside import from a folder, as a script that lies there could."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def _run_file(path: Path) -> types.ModuleType:
    """Run a file as it is now. An import could take bytecode from before a quick edit."""
    module = types.ModuleType(f"_user_{digest(str(path.absolute()))[:8]}_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses, and so Flax, look their module up.
    with _importing_from(path.absolute().parent):
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    return module


def load(flag: str, reference: str) -> Any:
    """Return the object that a reference names, after running its file or importing its module."""
    place, _, name = reference.rpartition(":")
    subject, path = f"{flag}={reference}", Path(os.path.expanduser(place))
    if not (place and name):
        raise InputError(f"{subject} must have the form FILE.py:NAME or MODULE:NAME.")
    is_file = place.endswith(".py") or "/" in place
    if is_file and not path.is_file():
        raise InputError(f"{subject} can't be loaded: {path} does not exist.")
    with blaming(subject), _importing_from(Path.cwd()):
        module = _run_file(path) if is_file else importlib.import_module(place)
    if not hasattr(module, name):
        defined = [
            defined_name
            for defined_name, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(
            f"{subject} can't be loaded: {place} has no {name!r}. "
            f"It defines: {', '.join(defined) or 'no function or class'}."
        )
    return getattr(module, name)


def program_digest(
    function: Callable[..., Any], *arguments: Any, trust_callbacks: bool = True
) -> str:
    """Return a hash of what a function computes on arguments of these shapes.

    It changes with any helper or constant that the function uses, in any file, and not with a
    comment. JAX can't see inside a Python callback, so without `trust_callbacks` a function that
    has one gets a new hash each time.
    """
    import jax

    program = jax.jit(function).lower(*arguments).as_text()
    if "callback" in program and not trust_callbacks:
        return digest(uuid.uuid4().hex)
    return digest(program)


def stamped(program: str) -> str:
    """Return a program's hash behind JAX's version and backend, which can also change it."""
    import jax

    return f"jax {jax.__version__} on {jax.default_backend()}: {program}"


def is_edited(then: str | None, now: str | None) -> bool:
    """Return whether two `stamped` hashes show an edit. Under another JAX, they can't show one."""
    if then is None or now is None:
        return False
    return then != now and then.partition(":")[0] == now.partition(":")[0]
