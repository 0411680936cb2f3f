"""The pictures of a pile. A bad one is noted and left out, never fatal."""

import functools
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import signatures, trees
from ptn_jax.data.collection import Collection
from ptn_jax.errors import InputError, reading

# A file can change twice within one tick of its clock, and FAT's ticks are two seconds.
_SETTLED_NANOSECONDS = 3 * 10**9


class Picture(NamedTuple):
    name: str  # as the outputs show it
    location: str  # an absolute path, which for a member of an archive goes on through the archive
    read: Callable[[], bytes]
    label: str | None = None
    archive: str | None = None  # the path of the one that holds it

    def stamp(self) -> str | None:
        """Equal only while the content is, as in git's index. None if the file is too new."""
        status = os.stat(self.archive or self.location)
        if time.time_ns() - max(status.st_mtime_ns, status.st_ctime_ns) < _SETTLED_NANOSECONDS:
            return None
        return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


class Remark(NamedTuple):
    """Why a file was skipped, or what was unusual in reading it."""

    name: str
    reason: str


class Listing(NamedTuple):
    pictures: list[Picture]
    skipped: list[Remark]


def read_file(path: Path) -> bytes:
    with trees.open_file(path) as stream:
        return trees.read_image_bytes(stream, path)


def as_collection(pictures: list[Picture]) -> Collection:
    return Collection("the images", [p.name for p in pictures], lambda row: pictures[row].read())


def head_of(path: Path) -> bytes:
    with reading(path, "file"), trees.open_file(path) as stream:
        return stream.read(signatures.HEAD_BYTES)


def in_tree(flag: str, path: Path, tree: trees.Tree) -> Listing:
    skipped = [Remark(name, reason) for name, reason in tree.others.items()]
    if not tree.images:
        first = " The first file, {}: {}.".format(*skipped[0]) if skipped else ""
        raise InputError(f"{flag}={path} holds no images.{first}")
    skipped += [Remark(folder, reason) for folder, reason in tree.unreadable.items()]
    root = os.path.abspath(path)
    archive = None if path.is_dir() else root
    pictures = [
        Picture(name, f"{root}/{name}", functools.partial(tree.image_bytes, name), archive=archive)
        for name in tree.images
    ]
    return Listing(pictures, skipped)


def check_exists(flag: str, path: Path) -> None:
    if not path.exists():
        raise InputError(f"{flag}={path} does not exist.")


def pile(flag: str, path: Path) -> Listing:
    """Every image in a tree of folders or an archive, or the one image that `path` is."""
    check_exists(flag, path)
    if path.is_file() and (
        path.name.lower().endswith(trees.IMAGE_SUFFIXES) or signatures.image_format(head_of(path))
    ):
        read = functools.partial(read_file, path)
        return Listing([Picture(path.name, os.path.abspath(path), read)], [])
    return in_tree(flag, path, trees.open_tree(path))


def common_folder(paths: Sequence[Path]) -> Path:
    """What the names of these piles' images start from."""
    if len(paths) == 1:
        return paths[0]
    return Path(os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths]))


def piles(flag: str, paths: Sequence[Path]) -> Listing:
    """Several piles as one. Each image's name then starts with its own pile's."""
    if len(paths) == 1:
        return pile(flag, paths[0])
    root, found, skipped = common_folder(paths), dict[str, Picture](), list[Remark]()
    for path in paths:
        listed, start = pile(flag, path), Path(os.path.relpath(path, root)).as_posix()
        for picture in listed.pictures:
            name = f"{start}/{picture.name}" if path.is_dir() or picture.archive else start
            found[name] = picture._replace(name=name)
        skipped += [Remark(f"{start}/{name}", reason) for name, reason in listed.skipped]
    return Listing([found[name] for name in sorted(found)], skipped)
