"""This module lists a zip or a tar as a tree."""

import contextlib
import datetime
import posixpath
import re
import tarfile
import weakref
import zipfile
from collections.abc import Iterator
from typing import IO, Generic, TypeVar

from ptn_jax.data import signatures, text
from ptn_jax.data.trees import spans
from ptn_jax.data.trees.tree import REPEATED, Tree, empty_among, hidden_part
from ptn_jax.errors import InputError

MAX_ARCHIVE_BYTES = 64 * 2**30
MAX_ARCHIVE_MEMBERS = 2_000_000

_MARKED_AS_UTF8 = 0x800  # This is one of a zip member's flags.
_MOST_LINKS_FOLLOWED = 8

Member = TypeVar("Member")


def check_size(source: str, size: int, members: int) -> None:
    """Raise if an archive unpacks to too many bytes or files."""
    if size > MAX_ARCHIVE_BYTES or members > MAX_ARCHIVE_MEMBERS:
        raise InputError(
            f"{source} is too large: an archive may unpack to {MAX_ARCHIVE_BYTES // 2**30} GiB in "
            f"{MAX_ARCHIVE_MEMBERS:,} files. If you trust it, unpack it and give the folder."
        )


def _tidied(stored_name: str) -> str:
    return "/".join(part for part in re.split(r"[\\/]", stored_name) if part not in ("", "."))


class _Contents(Generic[Member]):
    """This sorts an archive's members into its files, its folders and those passed over."""

    def __init__(self) -> None:
        self.files, self.folders = dict[str, Member](), list[str]()
        self.passed_over = dict[str, str]()

    def add(self, stored_name: str, member: Member, *, is_folder: bool) -> None:
        name = _tidied(stored_name)
        if hidden := hidden_part(name):
            self.passed_over[hidden[0]] = hidden[1]
        elif name and is_folder:
            self.folders.append(name)
        elif name:
            if name in self.files:
                self.passed_over[name] = REPEATED
            self.files[name] = member


def _zip_names(source: str, members: list[zipfile.ZipInfo], encoding: str | None) -> list[str]:
    """Return the members' names. A zip need not say how they are encoded."""
    unmarked = {
        member: member.orig_filename.encode("cp437")
        for member in members
        if not (member.flag_bits & _MARKED_AS_UTF8 or member.orig_filename.isascii())
    }
    if not unmarked:
        return [member.filename for member in members]
    encoding = text.encoding_of(source, b"\n".join(unmarked.values()), encoding)
    names = {member: raw.decode(encoding, "surrogateescape") for member, raw in unmarked.items()}
    return [names.get(member, member.filename) for member in members]


def zip_tree(source: str, stream: IO[bytes], path: str | None, encoding: str | None) -> Tree:
    """Return the tree of a zip, which keeps the stream open. `path` is the zip's, on the disk."""
    archive = zipfile.ZipFile(stream)
    weakref.finalize(archive, stream.close)
    members, contents = archive.infolist(), _Contents[zipfile.ZipInfo]()
    check_size(source, sum(member.file_size for member in members), len(members))
    for name, member in zip(_zip_names(source, members, encoding), members, strict=True):
        contents.add(name, member, is_folder=member.is_dir())

    def modified(name: str) -> float | None:
        with contextlib.suppress(ValueError):  # Some programs write a month of 0.
            return datetime.datetime(*contents.files[name].date_time).timestamp()
        return None

    return Tree(
        source=source,
        names=sorted(contents.files),
        open=lambda name: archive.open(contents.files[name]),
        passed_over=contents.passed_over,
        empty_folders=empty_among(contents.folders, contents.files),
        archive_of=lambda name: path,
        modified=modified,
    )


def _useful_pieces(content: IO[bytes]) -> Iterator[bytes]:
    """Yield a member's bytes, or only its first if they show a format that is never read."""
    yield (head := content.read(signatures.HEAD_BYTES))
    while not signatures.format_not_read(head) and (piece := content.read(2**20)):
        yield piece


def _linked_file(name: str, files: dict[str, tarfile.TarInfo]) -> tarfile.TarInfo | None:
    """Return the ordinary member that a name is, or that its links lead to within the tar."""
    for _ in range(_MOST_LINKS_FOLLOWED):
        member = files.get(name)
        if member is None or not (member.islnk() or member.issym()):
            return member if member and member.isfile() else None
        start = posixpath.dirname(name) if member.issym() else ""
        name = _tidied(posixpath.normpath(posixpath.join(start, member.linkname)))
    return None


def tar_tree(source: str, stream: IO[bytes], path: str | None, encoding: str | None) -> Tree:
    """Return the tree of a tar. A plain one on the disk is read in place, and any other spooled."""
    contents, total = _Contents[tarfile.TarInfo](), 0
    places = dict[tarfile.TarInfo, tuple[spans.ReadAt, spans.Span]]()
    spool: spans.Spool | None = None
    with stream, tarfile.open(fileobj=stream, mode="r:*", encoding=encoding) as archive:
        in_place = spans.reader_of(path) if path and archive.fileobj is stream else None
        for count, member in enumerate(archive, 1):
            total += member.size
            check_size(source, total, count)
            contents.add(member.name, member, is_folder=member.isdir())
            if member.isfile() and in_place and not member.issparse():
                places[member] = in_place, spans.Span(member.offset_data, member.size)
            elif member.isfile() and (content := archive.extractfile(member)):
                spool = spool or spans.Spool()
                places[member] = spool.read_at, spool.add(_useful_pieces(content))
        # tarfile takes a cut between members for the end, and leaves the checksum unread.
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(2**24)[:512] != bytes(512):
            raise EOFError("the end of the archive is missing")
    files = {}
    for name in contents.files:
        if target := _linked_file(name, contents.files):
            files[name] = target
        else:
            contents.passed_over[name] = "it is no file, nor a link to one within the archive"
    return Tree(
        source=source,
        names=sorted(files),
        open=lambda name: spans.open_span(*places[files[name]]),
        passed_over=contents.passed_over,
        empty_folders=empty_among(contents.folders, contents.files),
        archive_of=lambda name: path,
        modified=lambda name: files[name].mtime,
    )
