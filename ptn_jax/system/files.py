"""Writing files so that a crash or a full disk never leaves half of one."""

import contextlib
import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import filelock

from ptn_jax.errors import InputError, brief


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names the file."""
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        cause = getattr(error, "strerror", None) or brief(error)
        raise InputError(
            f"Can't write {path}: {cause}. Free some disk space or choose another place, then "
            "run the command again. Whatever was saved before is intact."
        ) from error


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()


def _flush(path: Path) -> None:
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a draft path, which becomes `path`, a file or a new folder, once it is whole."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".draft-{path.name}")
        remove(draft)  # a killed run's
        try:
            yield draft
            _flush(draft)
            draft.replace(path)
        finally:
            remove(draft)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with atomic(path) as draft:
        # File names need not be valid Unicode.
        draft.write_text(text, encoding=encoding, errors="backslashreplace", newline="")


def check_output_file(path: Path) -> None:
    """Refuse an unusable --out before any work is done for it."""
    if path.is_dir():
        raise InputError(f"--out={path} is a folder. Give the name of a file.")


@contextlib.contextmanager
def exclusive(path: Path, lock_file: Path) -> Iterator[None]:
    """Keep other runs off `path`. The system drops the lock when its holder dies."""
    lock = filelock.FileLock(lock_file, timeout=0)
    with writing(path):
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"{path} is in use by another run. Wait for it to end, or choose another place."
            ) from None
    try:
        yield
    finally:
        lock.release()


def cache_folder() -> Path:
    """Where compiled programs and features are kept between runs."""
    base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("PTN_CACHE") or base / "ptn-jax")
