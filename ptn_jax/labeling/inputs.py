"""What `--labeled` and `--unlabeled` name. A bad image is noted and left out, never fatal."""

import contextlib
import functools
import os
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import class_folders, signatures, text_tables, trees
from ptn_jax.data.pixels import SUFFIXES
from ptn_jax.errors import InputError, reading


class Picture(NamedTuple):
    name: str  # as the outputs show it
    location: str  # an absolute path, which for a member of an archive goes on through the archive
    read: Callable[[], bytes]
    label: str | None = None


class Skipped(NamedTuple):
    name: str
    reason: str


class Listing(NamedTuple):
    pictures: list[Picture]
    skipped: list[Skipped]


def _read_file(path: Path) -> bytes:
    with trees.open_file(path) as stream:
        return trees.read_image_bytes(stream, path)


def pile(flag: str, path: Path) -> Listing:
    """Every image in a tree of folders or an archive, or the one image that `path` is."""
    if not path.exists():
        raise InputError(f"{flag}={path} does not exist.")
    root = Path(os.path.abspath(path))
    if path.is_file() and path.name.lower().endswith(SUFFIXES):
        return Listing([Picture(path.name, str(root), functools.partial(_read_file, path))], [])
    tree = trees.open_tree(path)
    images = class_folders.image_names(tree)
    if not images:
        raise InputError(f"{flag}={path} holds no images. Known types: {' '.join(SUFFIXES)}")
    others = sorted(set(tree.names) - set(images))
    skipped = [Skipped(name, "it is not a known type of image") for name in others]
    skipped += [Skipped(folder, reason) for folder, reason in tree.unreadable.items()]
    read = tree.image_bytes
    return Listing([Picture(n, f"{root}/{n}", functools.partial(read, n)) for n in images], skipped)


def _from_folders(path: Path) -> Listing:
    pictures, skipped = pile("--labeled", path)
    examples = []
    for picture, label in zip(
        pictures, class_folders.classes_of([p.name for p in pictures]), strict=True
    ):
        if label is None:
            skipped.append(Skipped(picture.name, "it is in no class folder"))
        else:
            examples.append(picture._replace(label=unicodedata.normalize("NFC", label)))
    return Listing(examples, skipped)


def _loosely(name: str) -> str:
    """Windows and macOS tell names apart neither by case nor by how accents are composed."""
    return unicodedata.normalize("NFC", name).casefold()


class _Finder:
    """Finds a CSV's paths: beside it, from here, in the pile, or inside an archive."""

    def __init__(self, table: Path, unlabeled: Path) -> None:
        self._bases = [table.parent, Path(), unlabeled]
        self._entries = functools.cache(self._list)
        self._archive = functools.cache(self._open_archive)

    @staticmethod
    def _list(folder: Path) -> dict[str, str]:
        return {_loosely(name): name for name in os.listdir(folder)}

    @staticmethod
    def _open_archive(path: Path) -> tuple[trees.Tree, dict[str, str]]:
        tree = trees.open_tree(path)
        return tree, {_loosely(name): name for name in tree.names} | {n: n for n in tree.names}

    def _walk(self, path: Path) -> tuple[str, Callable[[], bytes]] | None:
        here, *parts = Path(os.path.abspath(path)).parts
        found = Path(here)
        for depth, part in enumerate(parts):
            if found.is_file():
                tree, names = self._archive(found)
                rest = "/".join(parts[depth:])
                member = names.get(rest) or names[_loosely(rest)]
                return f"{found}/{member}", functools.partial(tree.image_bytes, member)
            found /= part if (found / part).exists() else self._entries(found)[_loosely(part)]
        return None if found.is_dir() else (str(found), functools.partial(_read_file, found))

    def find(self, path: str) -> tuple[str, Callable[[], bytes]] | None:
        parts = path.split("/")
        # Another machine's absolute path may still end in a path that exists here.
        is_absolute = parts[0] == "" or parts[0].endswith(":")
        for start in range(len(parts) if is_absolute else 1):
            for base in self._bases:
                with contextlib.suppress(OSError, KeyError, ValueError):
                    if found := self._walk(base / "/".join(parts[start:])):
                        return found
        return None


def _from_table(table: Path, unlabeled: Path) -> Listing:
    with reading(table, "CSV"), trees.open_file(table) as stream:
        raw = stream.read(text_tables.MAX_BYTES + 1)
    finder, listing = _Finder(table, unlabeled), Listing([], [])
    for line, path, label in text_tables.read_pairs(
        str(table), raw, lambda p: bool(finder.find(p))
    ):
        if not label:
            listing.skipped.append(Skipped(path, f"line {line} of {table.name} gives it no label"))
        elif found := finder.find(path):
            listing.pictures.append(Picture(path, *found, label))
        else:
            raise InputError(
                f"{table}, line {line}: {path!r} does not exist. A path may be absolute, or start "
                "from the CSV's folder, the current folder or --unlabeled."
            )
    return listing


def examples(path: Path, unlabeled: Path) -> Listing:
    """The labelled images, from class folders, an archive of them, or a CSV."""
    if not path.is_file():
        return _from_folders(path)
    with reading(path, "file"), path.open("rb") as stream:
        is_archive = signatures.kind(stream.read(signatures.HEAD_BYTES)) in ("zip", "tar")
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"--labeled={path} is a spreadsheet. Save it as CSV.")
    return _from_folders(path) if is_archive else _from_table(path, unlabeled)
