"""This module writes files that a person may go on to edit, and never replaces an edited one.

A hash of each file's content is noted in the cache. A file that has no note is not ours to replace.
"""

import contextlib
import filecmp
import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ptn_jax.errors import InputError
from ptn_jax.system import files, paths

# A folder that holds only these counts as empty.
_NOBODYS_FILES = {".lock", files.DRAFT, "lost+found", ".DS_Store", "desktop.ini", "Thumbs.db"}


def _note_of(path: Path) -> Path | None:
    folder = files.cache_folder()
    with path.open("rb") as stream:
        return folder and folder / "written" / hashlib.file_digest(stream, "sha256").hexdigest()


def is_unedited(path: Path) -> bool:
    """Return whether we wrote a file of exactly this content."""
    note = _note_of(path)
    return bool(note and note.exists())


@contextlib.contextmanager
def _locked(path: Path, lock_file: Path) -> Iterator[None]:
    """Keep other runs off a path, and leave no lock file among the user's."""
    with files.exclusive(path, lock_file):
        try:
            yield
        finally:
            files.remove(lock_file)


@contextlib.contextmanager
def new_folder(out: Path) -> Iterator[Path]:
    """Yield a draft folder, whose content appears as that of `out` once it is whole.

    `out` must be new or empty. An existing one stays, since it may be a mount point or a link.
    """
    exists = out.exists()
    place = out if exists or not out.is_symlink() else out.resolve()
    lock_file = out / ".lock" if out.is_dir() else files.companion(place.absolute(), ".", ".lock")
    with _locked(out, lock_file):
        if out.exists() and not (out.is_dir() and {*os.listdir(out)} <= _NOBODYS_FILES):
            raise InputError(
                f"--out={out} exists, and nothing is written among your files. Name a new one."
            )
        with files.moved_into(out) if exists else files.atomic(place.absolute()) as draft:
            draft.mkdir()
            yield draft


def write(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Write a file, unless that would replace other content that we did not write."""
    with _locked(path, files.companion(path, ".", ".lock")), files.atomic(path) as draft:
        with draft.open("wb") as stream:
            stream.writelines([content] if isinstance(content, bytes) else content)
        paths.check_replaceable(
            path, lambda old: is_unedited(old) or filecmp.cmp(old, draft, shallow=False)
        )
        with contextlib.suppress(OSError):  # Without the note, the file is just never replaced.
            if note := _note_of(draft):
                note.parent.mkdir(exist_ok=True)
                note.touch()
