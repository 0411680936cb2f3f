"""This module reads and writes `gs://` paths, for work folders and prepared data.

A bucket can't rename, append or lock. So files are made on the local disk, and uploaded whole.
`glob` and `local_copy` take local paths too.
"""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from ptn_jax.errors import InputError, brief

SCHEME = "gs://"

_CHUNK_BYTES = 2**24


class BucketError(InputError):
    """The bucket could not be used, which says nothing of the files that it holds."""


def holds(path: Path | str) -> bool:
    """Return whether a path is in a bucket."""
    return str(path).startswith(SCHEME)


def path_of(text: str) -> Path:
    """Return a path in a bucket or on the local disk. `Path` would drop one of the slashes."""
    if not holds(text):
        return Path(text)
    from etils import epath  # It is slow to import, and most runs have no bucket.

    return cast(Path, epath.Path(text))


@contextlib.contextmanager
def _reaching(path: Path) -> Iterator[None]:
    """Turn a failure of the network, the credentials or the local copy into one clear error."""
    try:
        yield
    except Exception as error:  # gcsfs, aiohttp and google-auth each have errors of their own
        raise BucketError(
            f"Can't use {path} ({brief(error)}). Check the bucket's name, your credentials, the "
            "network and the local disk, then run the command again. What was saved is intact."
        ) from error


def glob(folder: Path, pattern: str) -> list[Path]:
    """Return the paths in a folder that match a pattern."""
    with _reaching(folder) if holds(folder) else contextlib.nullcontext():
        return list(folder.glob(pattern))


def stamps(folder: Path) -> list[str]:
    """Return the name, the size and the time of each file in a bucket's folder."""
    with _reaching(folder):
        return sorted(f"{entry.name} {entry.stat()}" for entry in folder.glob("*"))


def _copy(source: Path, target: Path) -> None:
    with source.open("rb") as reader, target.open("wb") as writer:
        shutil.copyfileobj(reader, writer, _CHUNK_BYTES)


def download(remote: Path, local: Path) -> None:
    """Copy a file or a folder from a bucket, if it is there."""

    def fetch(source: Path, target: Path) -> None:
        if source.is_dir():
            target.mkdir()
            for entry in source.iterdir():
                # An object may have any name, and some tools mark a folder by one without a name.
                if entry.name != ".." and entry != source:
                    fetch(entry, target / entry.name)
        elif source.exists():
            _copy(source, target)

    with _reaching(remote):
        fetch(remote, local)


@contextlib.contextmanager
def local_copy(path: Path) -> Iterator[Path]:
    """Yield a local path with the same content. For a path that is missing, that is missing too."""
    if not holds(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        download(path, Path(scratch, "copy"))
        yield Path(scratch, "copy")


def upload(local: Path, remote: Path, last: str = "") -> None:
    """Copy a file or a folder to a bucket. The file named `last` appears once the rest is whole."""
    sources = filter(Path.is_file, [local, *local.rglob("*")])
    with _reaching(remote):
        for source in sorted(sources, key=lambda source: source == local / last):
            _copy(source, remote.joinpath(*source.relative_to(local).parts))


def delete(remote: Path) -> None:
    """Delete a file or a folder from a bucket, if it is there."""
    with _reaching(remote):
        remote.rmtree(missing_ok=True)  # type: ignore[attr-defined]
