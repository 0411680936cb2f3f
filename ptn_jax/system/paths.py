"""This module reads paths as users type them, and keeps outputs from replacing their files."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from ptn_jax.errors import InputError
from ptn_jax.system import buckets

_URL = re.compile(r"(tfds:)?[a-z][a-z0-9+.-]+://", re.IGNORECASE)
# gcsfs takes * ? [ ] for patterns, and # for the start of a version.
_IN_A_BUCKET = re.compile(r"gs://[a-z0-9][a-z0-9._-]*(/[^*?\[\]#]*)?")
_HEAD_BYTES = 16384  # An SQLite file has its schema at the end of a first page of this size.

Recogniser = Callable[[Path], bool]  # whether we wrote a file


def local(name: str, text: str) -> str:
    """Return the path that a flag or a variable means. No shell expands `--flag=~/x`."""
    if _URL.match(text.strip()):
        raise InputError(
            f"{name}={text} is a URL, and only the work folders and prepared data of experiments "
            "can be at gs://. Mount the bucket (with gcsfuse, for example) or download the data, "
            "and give that path."
        )
    return os.path.expanduser(text)


def local_or_bucket(name: str, text: str) -> str:
    """Return the path that a flag or a variable means, where that may be in a bucket."""
    if not buckets.holds(text):
        return local(name, text)
    if not _IN_A_BUCKET.fullmatch(text) or {".", ".."} & set(text.split("/")):
        raise InputError(
            f"{name}={text} must be gs://BUCKET/FOLDER, with no `..` and none of * ? [ ] #."
        )
    return text


def of_data(name: str, text: str) -> str:
    """Return what `--data` means. Only a prepared set may be in a bucket."""
    if text.startswith(f"tfds:{buckets.SCHEME}"):
        return "tfds:" + local_or_bucket(name, text.removeprefix("tfds:"))
    return local(name, text)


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
    with buckets.local_copy(path) as file:
        if file.is_dir():
            raise InputError(f"{path} is a folder, and {flag} needs it for a file. Choose another.")
        if not file.exists():
            return
        if not (file.is_file() and (file.stat().st_size == 0 or recognises(is_ours, file))):
            raise InputError(
                f"{path} would be replaced, but this command did not write it, or it has been "
                f"edited since. Move it, or choose another {flag}."
            )
