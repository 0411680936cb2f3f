"""A `Tree` is a set of named files. None of them is ever extracted under its own name."""

import functools
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from ptn_jax.data import signatures
from ptn_jax.errors import InputError, reading

MAX_IMAGE_BYTES = 256 * 2**20
# A file with one of these is meant to be an image, so it is reported if it isn't.
IMAGE_SUFFIXES = (
    *(".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".webp", ".tif", ".tiff", ".bmp", ".gif"),
    *(".heic", ".heif", ".avif", ".ppm", ".pgm", ".jp2"),
)

HIDDEN = "it is a hidden or a system file or folder"
REPEATED = "it is reached a second time, by a link or under the same name"

# These look like TIFFs, but their first page is only a preview.
_CAMERA_RAW_SUFFIXES = (".arw", ".cr2", ".dng", ".nef", ".pef", ".srw")
# Operating systems and network drives keep thumbnails, snapshots and deleted files in these.
_SYSTEM_NAME = re.compile(
    r"\..*|__macosx|(eh)?thumbs\.db|desktop\.ini|@eadir|[$#@]recycle(\.bin)?|recycler|[#~]snapshot|"
    r"@recently-snapshot|@__thumb|@synoresource|system volume information|lost\+found|"
    r"network trash folder|temporary items|thevolumesettingsfolder",
    re.IGNORECASE | re.DOTALL,
)
_CLOUD_STUB = re.compile(r"\.(.+)\.icloud", re.DOTALL)

Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree lists the files of a folder or an archive, and opens each by its name."""

    source: str
    names: list[str]  # They are sorted, with forward slashes, and without hidden and system files.
    open: Callable[[str], IO[bytes]]
    unreadable: Mapping[str, str] = field(default_factory=dict)  # These are folders, with why.
    passed_over: Mapping[str, str] = field(default_factory=dict)  # All else is here, with why.
    empty_folders: tuple[str, ...] = ()
    archive_of: Callable[[str], str | None] = lambda name: None  # the file on disk that holds one
    modified: Callable[[str], float | None] = lambda name: None  # in seconds since 1970
    has_only_images: bool = False
    # A data set may keep labels with its images. Each record has a `file_name` from `names`.
    records: Callable[[], list[Record]] = list

    def _why_no_image(self, name: str) -> str | None:
        if name.lower().endswith(_CAMERA_RAW_SUFFIXES):
            return "it is a camera's raw file, which is not read; export it as JPEG or TIFF"
        if signatures.is_shard_name(name):
            return "it is an archive or a Parquet file, and those are not opened among images"
        if name.lower().endswith((".html", ".htm")):  # It is no failed download.
            return signatures.NO_IMAGE
        try:
            head = self.head(name)
        except InputError:
            return "it can't be read"
        return None if signatures.image_format(head) else signatures.why_no_image(head)

    @functools.cached_property
    def others(self) -> dict[str, str]:
        """Return the files that are images neither by name nor by content, with the reason."""
        if self.has_only_images:
            return {}
        unnamed = (name for name in self.names if not name.lower().endswith(IMAGE_SUFFIXES))
        return {name: reason for name in unnamed if (reason := self._why_no_image(name))}

    @functools.cached_property
    def images(self) -> list[str]:
        """Return the files that are images, by name or by content."""
        return [name for name in self.names if name not in self.others]

    def head(self, name: str) -> bytes:
        """Return a file's first bytes, which tell what kind it is."""
        return self.read(name, signatures.HEAD_BYTES)

    def read(self, name: str, most_bytes: int) -> bytes:
        """Return the start of a file, or raise an error that names it."""
        with reading(self.describe(name), "file"), self.open(name) as stream:
            return stream.read(most_bytes)

    def image_bytes(self, name: str) -> bytes:
        """Return an image file's content, or raise if it is past the limit on size."""
        content = b""
        with self.open(name) as stream:
            while piece := stream.read(2**24):
                content += piece
                if len(content) > MAX_IMAGE_BYTES:
                    limit = MAX_IMAGE_BYTES // 2**20
                    raise InputError(f"{self.describe(name)} is larger than {limit} MiB.")
        return content

    def describe(self, name: str) -> str:
        """Return a file's name as a message gives it."""
        return f"{self.source}/{name}" if self.source else name


def open_file(path: Path) -> IO[bytes]:
    """Open a file to read, but not a pipe or a device, which could keep us waiting for ever."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file.")
    return path.open("rb")


def hidden_part(name: str) -> tuple[str, str] | None:
    """Return the hidden file or folder that a name is or lies in, and why it is passed over."""
    parts = name.split("/")
    for depth, part in enumerate(parts):
        if stub := _CLOUD_STUB.fullmatch(part):
            photo = "/".join([*parts[:depth], stub[1]])
            return photo, "it is in iCloud, and not on this disk; download it first"
        if _SYSTEM_NAME.fullmatch(part):
            return "/".join(parts[: depth + 1]), HIDDEN
    return None


def empty_among(folders: Iterable[str], names: Iterable[str]) -> tuple[str, ...]:
    """Return the folders that hold none of these files, and no other folder."""
    listed = set(folders)
    return tuple(sorted(listed - {name.rpartition("/")[0] for name in [*names, *listed]}))
