"""This module defines the thing that gets a label, and lists those of a pile."""

import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, NamedTuple, TypeVar

from ptn_jax.data import boxes, signatures
from ptn_jax.data.boxes import Box
from ptn_jax.data.collection import Collection
from ptn_jax.data.left_out import Remark
from ptn_jax.data.trees import opening
from ptn_jax.data.trees.folders import DISK
from ptn_jax.data.trees.tree import IMAGE_SUFFIXES, Tree
from ptn_jax.errors import InputError, brief
from ptn_jax.system.digests import digest

# A file can change twice within one tick of its clock, and FAT's ticks are two seconds.
_SETTLED_NANOSECONDS = 3 * 10**9

Value = TypeVar("Value")


class Picture(NamedTuple):
    """A picture is what gets one label: an image, and perhaps a box in it."""

    path: str  # This is the image's, as the outputs show it.
    location: str  # It is absolute, and for a member of an archive goes on through the archive.
    tree: Tree
    member: str  # This is the image's name in the tree.
    label: str | None = None
    box: Box | None = None

    @property
    def name(self) -> str:
        """Return the path, and any box's corners, which tell it from the pile's other pictures."""
        return boxes.name_of(self.path, self.box)

    @property
    def archive(self) -> str | None:
        """Return the path of the archive that holds the image, if one does."""
        return self.tree.archive_of(self.member)

    def open(self) -> IO[bytes]:
        """Return a stream of the image's file."""
        return self.tree.open(self.member)

    def read(self) -> bytes:
        """Return the content of the image's file."""
        return self.tree.image_bytes(self.member)

    def content_of(self, file_hash: str) -> str:
        """Return the hash by which the cache and the decisions know it, given its file's."""
        return digest(file_hash, self.box.corners) if self.box else file_hash

    def stamp(self) -> str | None:
        """Return a mark that changes when the file does, or None if the file is too new to tell."""
        if not self.location:  # The image is in memory.
            return None
        status = os.stat(self.archive or self.location)
        if time.time_ns() - max(status.st_mtime_ns, status.st_ctime_ns) < _SETTLED_NANOSECONDS:
            return None
        return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"


class Listing(NamedTuple):
    """A listing holds the pictures that a flag names, and says why anything else was left out."""

    pictures: list[Picture]
    skipped: list[Remark]
    skipped_boxes: Sequence[Remark] = ()


def on_disk(path: str, location: str) -> Picture:
    """Return the picture of the file at an absolute location, which is shown as `path`."""
    return Picture(path, location, DISK, location)


def by_file(pairs: Iterable[tuple[Picture, Value]]) -> list[list[Value]]:
    """Return some values, grouped by their pictures' files, so that each file is decoded once."""
    groups: dict[tuple[str, str], list[Value]] = {}
    for picture, value in pairs:
        groups.setdefault((picture.location, picture.member), []).append(value)
    return list(groups.values())


def reason_for(error: Exception) -> str:
    """Return why an image can't be used, from the error that reading it raised."""
    if isinstance(error, FileNotFoundError):
        return "it is gone, or is a link to nothing"
    return getattr(error, "strerror", None) or brief(error).removesuffix(".")


def as_collection(pictures: list[Picture]) -> Collection:
    """Return the pictures' whole images as a collection."""
    return Collection("the images", [p.name for p in pictures], lambda row: pictures[row].read())


def head_of(path: Path) -> bytes:
    """Return a file's first bytes, which tell what kind it is."""
    return DISK.head(str(path))


def in_tree(path: Path, tree: Tree) -> Listing:
    """Return every image in the tree of a path, with all else that it holds as skipped."""
    reasons = {**tree.others, **tree.unreadable, **tree.passed_over}
    root = os.path.abspath(path)
    pictures = [Picture(name, f"{root}/{name}", tree, name) for name in tree.images]
    return Listing(pictures, [Remark(name, reason) for name, reason in reasons.items()])


def require_images(flag: str, path: Path, listed: Listing) -> Listing:
    """Return a listing, or raise if it has no image."""
    if not listed.pictures:
        first = " The first file, {}: {}.".format(*listed.skipped[0]) if listed.skipped else ""
        raise InputError(f"{flag}={path} holds no images.{first}")
    return listed


def check_exists(flag: str, path: Path) -> None:
    """Raise if a flag's path does not exist."""
    if not path.exists():
        raise InputError(f"{flag}={path} does not exist.")


def pile(flag: str, path: Path, encoding: str | None = None) -> Listing:
    """Return the images in a folder, an archive or some shards, or the one that `path` is."""
    check_exists(flag, path)
    if path.is_file() and (
        path.name.lower().endswith(IMAGE_SUFFIXES) or signatures.image_format(head_of(path))
    ):
        return Listing([on_disk(path.name, os.path.abspath(path))], [])
    return require_images(flag, path, in_tree(path, opening.open_images(path, encoding)))


def common_folder(paths: Sequence[Path]) -> Path:
    """Return the folder that the paths of these piles' images start from."""
    if len(paths) == 1:
        return paths[0]
    return Path(os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths]))


def piles(flag: str, paths: Sequence[Path], encoding: str | None = None) -> Listing:
    """Return several piles as one, in which each image's path starts with its own pile's."""
    if len(paths) == 1:
        return pile(flag, paths[0], encoding)
    root, by_path, skipped = common_folder(paths), dict[str, Picture](), list[Remark]()
    for path in paths:
        listed, start = pile(flag, path, encoding), Path(os.path.relpath(path, root)).as_posix()
        for picture in listed.pictures:
            longer = start if picture.tree is DISK else f"{start}/{picture.path}"
            by_path[longer] = picture._replace(path=longer)
        skipped += [Remark(f"{start}/{name}", reason) for name, reason in listed.skipped]
    return Listing([by_path[path] for path in sorted(by_path)], skipped)
