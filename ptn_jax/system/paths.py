"""This module reads paths as users type them, and keeps outputs from replacing their files."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from ptn_jax.errors import InputError

_URL = re.compile(r"(tfds:)?[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_HEAD_BYTES = 16384  # An SQLite file has its schema at the end of a first page of this size.

Recogniser = Callable[[Path], bool]  # whether we wrote a file


def local(name: str, text: str) -> str:
    """Return the path that a flag or a variable means. No shell expands `--flag=~/x`."""
    if _URL.match(text.strip()):
        raise InputError(
            f"{name}={text} is a URL, and only file systems are read and written. Mount the bucket "
            "(with gcsfuse, for example) or download the data, and give that path."
        )
    return os.path.expanduser(text)


def from_environment(variable: str) -> Path | None:
    """Return the path in an environment variable, or None if it is not set."""
    text = os.environ.get(variable)
    return Path(local(variable, text)) if text else None


def starts_with(pattern: bytes) -> Recogniser:
    """Return a recogniser of the files whose first bytes match a regular expression."""

    def matches(path: Path) -> bool:
        with path.open("rb") as stream:
            return bool(re.match(pattern, stream.read(_HEAD_BYTES), re.DOTALL))

    return matches


def recognises(is_ours: Recogniser, path: Path) -> bool:
    """Return whether a file is one of ours, which one that can't be parsed is not."""
    try:
        return is_ours(path)
    except Exception:  # a file of another kind can make a parser raise nearly anything
        return False


def check_replaceable(path: Path, is_ours: Recogniser, flag: str = "--out") -> None:
    """Refuse an output that would replace a user's own file, before any work is done for it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder, and {flag} needs it for a file. Choose another.")
    if not path.exists():
        return
    if not (path.is_file() and (path.stat().st_size == 0 or recognises(is_ours, path))):
        raise InputError(
            f"{path} would be replaced, but this command did not write it, or it has been edited "
            f"since. Move it, or choose another {flag}."
        )
