"""This module writes files so that a crash or a full disk never leaves half of one."""

import contextlib
import errno
import hashlib
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock

from ptn_jax.errors import InputError, brief
from ptn_jax.system import buckets, paths

DRAFT = ".draft"

_LONGEST_STEM = 200  # of the 255 bytes that a name may have


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names the file."""
    try:
        yield
    except (OSError, sqlite3.OperationalError) as error:
        cause = getattr(error, "strerror", None) or brief(error)
        may_be_full = getattr(error, "errno", None) in (
            None,
            errno.ENOSPC,
            errno.EDQUOT,
            errno.EFBIG,
        )
        remedy = "Free some disk space or choose" if may_be_full else "Choose"
        raise InputError(
            f"Can't write {path}: {cause}. {remedy} another place, then run the command again. "
            "Whatever was saved before is intact."
        ) from error


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if buckets.holds(path):
        buckets.delete(path)
    elif path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()


def _flush(path: Path) -> None:
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file() and not file.is_symlink():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


def companion(path: Path, prefix: str, suffix: str) -> Path:
    """Return a path beside `path`, whose name is legal however long that one's is."""
    name = os.fsencode(path.name)
    stem = path.name if len(name) <= _LONGEST_STEM else hashlib.sha256(name).hexdigest()
    return path.with_name(prefix + stem + suffix)


@contextlib.contextmanager
def atomic(path: Path, last: str = "") -> Iterator[Path]:
    """Yield a draft path, which becomes `path`, a file or a new folder, once it is whole.

    A bucket gets a folder's files one by one. There it is whole once it has the file named `last`.
    """
    if buckets.holds(path):
        with writing(path), tempfile.TemporaryDirectory() as scratch:
            yield Path(scratch, path.name)
            buckets.upload(Path(scratch, path.name), path, last)
        return
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = companion(path, ".draft-", "")
        remove(draft)  # a killed run's
        try:
            yield draft
            _flush(draft)
            draft.replace(path)
        finally:
            remove(draft)


@contextlib.contextmanager
def together(folder: Path) -> Iterator[Path]:
    """Yield a draft of `folder`. Its files take their places only once all of them are whole."""
    draft = folder / DRAFT
    remove(draft)  # a killed run's
    try:
        yield draft
        with writing(folder):
            moves = {f: folder / f.relative_to(draft) for f in draft.rglob("*") if f.is_file()}
            for place in moves.values():
                place.parent.mkdir(parents=True, exist_ok=True)
            for file, place in moves.items():
                file.replace(place)
    except InputError as error:
        raise InputError(str(error).replace(str(draft), str(folder))) from error
    finally:
        remove(draft)


@contextlib.contextmanager
def moved_into(folder: Path) -> Iterator[Path]:
    """Yield a draft path inside a folder. Its entries move up once all of them are whole."""
    draft = folder / DRAFT
    with writing(folder):
        remove(draft)  # a killed run's
        try:
            yield draft
            _flush(draft)
            for entry in sorted(draft.iterdir()):
                entry.replace(folder / entry.name)
        finally:
            remove(draft)


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Write a text file atomically, with its line ends as they are."""
    with atomic(path) as draft:
        # File names need not be valid Unicode.
        draft.write_text(text, encoding=encoding, errors="backslashreplace", newline="")


def write_pieces(path: Path, pieces: Iterable[bytes]) -> None:
    """Write a file atomically, from pieces that need not all be in memory at once."""
    with atomic(path) as draft, draft.open("wb") as stream:
        stream.writelines(pieces)


@contextlib.contextmanager
def exclusive(path: Path, lock_file: Path) -> Iterator[None]:
    """Keep other runs off `path`. The system drops the lock when its holder dies."""
    lock_file = on_this_machine(lock_file)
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


def on_this_machine(path: Path) -> Path:
    """Return the path, or for one in a bucket, the place in the cache that stands in for it."""
    if not buckets.holds(path):
        return path
    if (cache := cache_folder()) is None:
        raise InputError(
            f"{path} needs a local cache. Set PTN_CACHE to a folder that you can write."
        )
    return cache / "buckets" / hashlib.sha256(os.fsencode(path.parent)).hexdigest()[:16] / path.name


def cache_folder() -> Path | None:
    """Return the folder for compiled programs and features, or None if it can't be written."""
    try:
        base = paths.from_environment("XDG_CACHE_HOME") or Path.home() / ".cache"
    except RuntimeError:  # a user without a home
        base = None
    folder = paths.from_environment("PTN_CACHE") or (base and base / "ptn-jax")
    if folder is None:
        return None
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if folder.is_dir() and os.access(folder, os.W_OK) else None
