"""Folders, zips and tars behind one interface. Nothing is ever extracted under its own name."""

import functools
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
from ptn_jax.data.tables import encodings
from ptn_jax.errors import InputError, reading
from ptn_jax.system.files import writing
from ptn_jax.system.messages import warn

MAX_ARCHIVE_BYTES = 64 * 2**30
MAX_ARCHIVE_MEMBERS = 2_000_000
MAX_IMAGE_BYTES = 256 * 2**20
# A file with one of these is meant to be an image, so it is reported if it isn't.
IMAGE_SUFFIXES = tuple(
    f".{suffix}"
    for suffix in [
        "jpg",
        "jpeg",
        "jpe",
        "jfif",
        "png",
        "webp",
        "tif",
        "tiff",
        "bmp",
        "gif",
        "heic",
        "heif",
        "avif",
        "ppm",
        "pgm",
        "jp2",
    ]
)

# These look like TIFFs, but their first page is only a preview.
_CAMERA_RAW_SUFFIXES = (".arw", ".cr2", ".dng", ".nef", ".pef", ".srw")
_SYSTEM_NAMES = {
    "__macosx",
    "thumbs.db",
    "desktop.ini",
    "@eadir",
    "$recycle.bin",
    "system volume information",
}


@dataclass(frozen=True)
class Tree:
    source: str
    names: list[str]  # sorted, with forward slashes, without hidden and system files
    open: Callable[[str], IO[bytes]]
    unreadable: dict[str, str] = field(default_factory=dict)  # folders, with the reason
    empty_folders: tuple[str, ...] = ()

    def _why_no_image(self, name: str) -> str | None:
        if name.lower().endswith(_CAMERA_RAW_SUFFIXES):
            return "it is a camera's raw file, which is not read; export it as JPEG or TIFF"
        try:
            head = self.head(name)
        except InputError:
            return "it can't be read"
        return None if signatures.image_format(head) else signatures.why_no_image(head)

    @functools.cached_property
    def others(self) -> dict[str, str]:
        """The files that are images neither by name nor by content, with the reason."""
        unnamed = (name for name in self.names if not name.lower().endswith(IMAGE_SUFFIXES))
        return {name: reason for name in unnamed if (reason := self._why_no_image(name))}

    @functools.cached_property
    def images(self) -> list[str]:
        return [name for name in self.names if name not in self.others]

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
    empty: list[str] = []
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
        entries = [entry for entry in entries if not _is_hidden(entry.name)]
        if prefix and not entries:
            empty.append(prefix.removesuffix("/"))
        for entry in entries:
            if not os.path.isdir(entry):
                names.append(prefix + entry.name)
            elif not entry.is_symlink():
                pending.append(f"{prefix}{entry.name}/")
            elif not Path(real).is_relative_to(os.path.realpath(entry)):  # a loop upwards
                links.append(f"{prefix}{entry.name}/")
    return Tree(
        str(root), sorted(names), lambda name: open_file(root / name), unreadable, tuple(empty)
    )


def _check_size(source: str, size: int, members: int) -> None:
    if size > MAX_ARCHIVE_BYTES or members > MAX_ARCHIVE_MEMBERS:
        raise InputError(
            f"{source} is too large: an archive may unpack to {MAX_ARCHIVE_BYTES // 2**30} GiB in "
            f"{MAX_ARCHIVE_MEMBERS:,} files. If you trust it, unpack it and give the folder."
        )


def _empty(folders: list[str], names: list[str]) -> tuple[str, ...]:
    """Those of an archive's folders that hold nothing."""
    listed = set(filter(None, map(_member_name, folders)))
    full = {name.rpartition("/")[0] for name in [*names, *listed]}
    return tuple(sorted(listed - full))


def _decoded_names(source: str, names: list[str | bytes], usual: str) -> list[str]:
    """An archive need not say how its names are encoded. Those given as bytes are guessed."""
    unmarked = [name for name in names if isinstance(name, bytes) and not encodings.is_utf8(name)]
    encoding = encodings.of_script(b"\n".join(unmarked), cyrillic="cp866") or usual
    if unmarked:
        example = unmarked[0].decode(encoding, "surrogateescape")
        warn(
            f"The names in {source} are not in UTF-8, and were read as {encoding}, as in "
            f"{example!r}. If that is garbled, unpack it where it was made, and give the folder."
        )

    def decoded(name: bytes) -> str:
        return name.decode("utf-8" if encodings.is_utf8(name) else encoding, "surrogateescape")

    return [decoded(name) if isinstance(name, bytes) else name for name in names]


def _zip_name(member: zipfile.ZipInfo) -> str | bytes:
    is_marked_utf8 = member.flag_bits & 0x800
    return member.filename if is_marked_utf8 else member.orig_filename.encode("cp437")


def _zip_tree(source: str, stream: IO[bytes]) -> Tree:
    archive = zipfile.ZipFile(stream)
    weakref.finalize(archive, stream.close)
    stored = archive.infolist()
    _check_size(source, sum(member.file_size for member in stored), len(stored))
    members, folders = {}, []
    names = _decoded_names(source, [_zip_name(member) for member in stored], usual="cp437")
    for full_name, member in zip(names, stored, strict=True):
        if member.is_dir():
            folders.append(full_name)
        elif name := _member_name(full_name):
            members[name] = member
    return Tree(
        source=source,
        names=sorted(members),
        open=lambda name: archive.open(members[name]),
        empty_folders=_empty(folders, list(members)),
    )


def _tar_tree(source: str, stream: IO[bytes]) -> Tree:
    """A compressed tar can't be read out of order, so its members go to one nameless file."""
    spool = tempfile.TemporaryFile()  # noqa: SIM115
    spans: dict[str, tuple[int, int]] = {}
    folders: list[str] = []
    total = 0
    with stream, tarfile.open(fileobj=stream, mode="r:*") as archive:
        for count, member in enumerate(archive, 1):
            total += member.size
            _check_size(source, total, count)
            if member.isdir():
                folders.append(member.name)
            elif member.isfile() and (name := _member_name(member.name)):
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
    return Tree(source, sorted(spans), open_member, empty_folders=_empty(folders, list(spans)))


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
