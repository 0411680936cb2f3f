"""Folders, zips and tars behind one interface. Nothing is ever extracted under its own name."""

import io
import os
import re
import tarfile
import tempfile
import threading
import weakref
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from ptn_jax.data import signatures
from ptn_jax.errors import InputError, reading
from ptn_jax.system.files import writing

MAX_ARCHIVE_BYTES = 64 * 2**30
MAX_ARCHIVE_MEMBERS = 2_000_000
MAX_IMAGE_BYTES = 256 * 2**20

_SYSTEM_NAMES = {
    "__macosx", "thumbs.db", "desktop.ini", "@eadir", "$recycle.bin", "system volume information",
}  # fmt: skip


@dataclass(frozen=True)
class Tree:
    source: str
    names: list[str]  # sorted, with forward slashes, without hidden and system files
    open: Callable[[str], IO[bytes]]
    unreadable: dict[str, str] = field(default_factory=dict)  # folders, with the reason

    def head(self, name: str) -> bytes:
        with reading(self.describe(name), "file"), self.open(name) as stream:
            return stream.read(signatures.HEAD_BYTES)

    def image_bytes(self, name: str) -> bytes:
        with self.open(name) as stream:
            return read_image_bytes(stream, self.describe(name))

    def describe(self, name: str) -> str:
        return f"{self.source}/{name}"


def read_image_bytes(stream: IO[bytes], name: object) -> bytes:
    content = b""
    while piece := stream.read(2**24):
        content += piece
        if len(content) > MAX_IMAGE_BYTES:
            raise InputError(f"{name} is larger than {MAX_IMAGE_BYTES // 2**20} MiB.")
    return content


def open_file(path: Path) -> IO[bytes]:
    if path.exists() and not path.is_file():  # reading a pipe would wait for ever
        raise InputError(f"{path} is not an ordinary file.")
    return path.open("rb")


def _is_hidden(part: str) -> bool:
    return part.startswith(".") or part.lower() in _SYSTEM_NAMES


def _member_name(stored: str) -> str | None:
    parts = [part for part in re.split(r"[\\/]", stored) if part not in ("", ".")]
    return None if not parts or any(map(_is_hidden, parts)) else "/".join(parts)


def folder_tree(root: Path) -> Tree:
    names: list[str] = []
    unreadable: dict[str, str] = {}
    seen: set[str] = set()
    pending, links = [""], list[str]()
    # Links wait for the real folders, so that a folder reached twice keeps its real name.
    while pending or links:
        prefix = pending.pop() if pending else links.pop(0)
        if (real := os.path.realpath(root / prefix)) in seen:
            continue
        seen.add(real)
        try:
            entries = sorted(os.scandir(root / prefix), key=lambda entry: entry.name)
        except OSError as error:
            unreadable[prefix or "."] = error.strerror or "it can't be listed"
            continue
        for entry in entries:
            if _is_hidden(entry.name):
                continue
            if not os.path.isdir(entry):
                names.append(prefix + entry.name)
            elif not entry.is_symlink():
                pending.append(f"{prefix}{entry.name}/")
            elif not Path(real).is_relative_to(os.path.realpath(entry)):  # a loop upwards
                links.append(f"{prefix}{entry.name}/")
    return Tree(str(root), sorted(names), lambda name: open_file(root / name), unreadable)


def _check_size(source: str, size: int, members: int) -> None:
    if size > MAX_ARCHIVE_BYTES or members > MAX_ARCHIVE_MEMBERS:
        raise InputError(
            f"{source} is too large: an archive may unpack to {MAX_ARCHIVE_BYTES // 2**30} GiB in "
            f"{MAX_ARCHIVE_MEMBERS:,} files. If you trust it, unpack it and give the folder."
        )


def _zip_name(member: zipfile.ZipInfo) -> str:
    """Many tools write UTF-8 names without setting the flag that says so."""
    try:
        return (
            member.filename
            if member.flag_bits & 0x800
            else member.filename.encode("cp437").decode()
        )
    except UnicodeError:
        return member.filename


def _zip_tree(source: str, stream: IO[bytes]) -> Tree:
    archive = zipfile.ZipFile(stream)
    weakref.finalize(archive, stream.close)
    stored = [member for member in archive.infolist() if not member.is_dir()]
    _check_size(source, sum(member.file_size for member in stored), len(stored))
    members = {name: member for member in stored if (name := _member_name(_zip_name(member)))}
    return Tree(source, sorted(members), lambda name: archive.open(members[name]))


def _tar_tree(source: str, stream: IO[bytes]) -> Tree:
    """A compressed tar can't be read out of order, so its members go to one nameless file."""
    spool = tempfile.TemporaryFile()  # noqa: SIM115
    spans: dict[str, tuple[int, int]] = {}
    total = 0
    with stream, tarfile.open(fileobj=stream, mode="r:*") as archive:
        for count, member in enumerate(archive, 1):
            total += member.size
            _check_size(source, total, count)
            if member.isfile() and (name := _member_name(member.name)):
                spans[name] = member.size, spool.tell()
                content = archive.extractfile(member)
                while content and (piece := content.read(2**20)):
                    with writing(Path(tempfile.gettempdir())):
                        spool.write(piece)
                        spool.flush()
        # tarfile takes a cut between members for the end, and leaves the checksum unread.
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(2**24)[:512] != bytes(512):
            raise EOFError("the end of the archive is missing")
    lock = threading.Lock()

    def open_member(name: str) -> IO[bytes]:
        size, start = spans[name]
        with lock:
            spool.seek(start)
            return io.BytesIO(spool.read(size))

    weakref.finalize(open_member, spool.close)
    return Tree(source, sorted(spans), open_member)


def archive_tree(source: str, stream: IO[bytes]) -> Tree:
    with reading(source, "archive"):
        head = stream.read(signatures.HEAD_BYTES)
        stream.seek(0)
        signatures.refuse_impostor(source, head)
        if signatures.kind(head) == "zip":
            return _zip_tree(source, stream)
        if signatures.kind(head) == "tar":
            return _tar_tree(source, stream)
    raise InputError(f"{source} is not a folder, a zip or a tar archive, or its start is damaged.")


def open_tree(path: Path) -> Tree:
    if path.is_dir():
        return folder_tree(path)
    with reading(path, "archive"):
        return archive_tree(str(path), open_file(path))
