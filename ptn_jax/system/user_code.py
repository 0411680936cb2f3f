"""This module loads what a flag names as `FILE.py:NAME` or `MODULE:NAME`."""

import contextlib
import importlib
import os
import sys
import sysconfig
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ptn_jax.errors import InputError, brief
from ptn_jax.system.digests import digest

_LIBRARY_FOLDERS = (
    *{sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")},
    str(Path(__file__).parents[1]),
    "<",  # of frozen and generated code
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
            message += (
                " It is compiled by JAX, so use `jax.numpy` in place of NumPy, and `jnp.where` in "
                "place of an `if` or a mask that depends on values."
            )
        raise InputError(message) from error


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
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


def program_digest(function: Callable[..., Any], *arguments: Any) -> str:
    """Return a hash of what a function computes on arguments of these shapes.

    It changes with any helper or constant that the function uses, in any file, and not with a
    comment.
    """
    import jax

    return digest(jax.jit(function).lower(*arguments).as_text())
