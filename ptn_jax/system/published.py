"""This module writes files that a person may go on to edit, and never replaces an edited one.

A hash of each file's content is noted in the cache. A file that has no note is not ours to replace.
"""

import contextlib
import filecmp
import hashlib
from collections.abc import Iterable
from pathlib import Path

from ptn_jax.system import files, paths


def _note_of(path: Path) -> Path | None:
    folder = files.cache_folder()
    with path.open("rb") as stream:
        return folder and folder / "written" / hashlib.file_digest(stream, "sha256").hexdigest()


def is_unedited(path: Path) -> bool:
    """Return whether we wrote a file of exactly this content."""
    note = _note_of(path)
    return bool(note and note.exists())


def write(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Write a file, unless that would replace other content that we did not write."""
    with files.atomic(path) as draft:
        with draft.open("wb") as stream:
            stream.writelines([content] if isinstance(content, bytes) else content)
        paths.check_replaceable(
            path, lambda old: is_unedited(old) or filecmp.cmp(old, draft, shallow=False)
        )
        with contextlib.suppress(OSError):  # Without the note, the file is just never replaced.
            if note := _note_of(draft):
                note.parent.mkdir(exist_ok=True)
                note.touch()
