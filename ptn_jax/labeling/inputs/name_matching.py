"""This module matches the paths in another program's file to a pile's images, by their ends.

Such a file may start its paths from any folder, on any machine, and may cover more than the pile.
Cameras number their files alike, so a name alone counts only where nothing speaks against it.
"""

import collections
import functools
import re
import unicodedata
import urllib.parse
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ptn_jax.data.splits import split_of_folder

UPLOAD_PREFIX = re.compile(r"(?<![^/])[0-9a-f]{8}-(?=[^/]+$)")  # Label Studio adds it to a name.

# Data sets keep an image and its annotation in twin folders of these names.
_TWIN_FOLDERS = {"images", "jpegimages", "img", "imgs", "labels", "annotations", "", ".", ".."}

Folder = tuple[str, ...]


class Matches(NamedTuple):
    """These are the images of some stated paths."""

    images: dict[str, int]  # It has each image's number, by the stated path.
    ambiguous: list[str]  # Each of these could be several images, or shares its image.
    # Each of these names another folder than its image's, after sharing so many with it.
    in_other_folders: dict[str, int]


def loosely(name: str) -> str:
    """Return a name as Windows and macOS compare it: whatever its case and its form of accents."""
    return unicodedata.normalize("NFC", name).casefold()


@functools.lru_cache(maxsize=1024)
def _folder(path: str) -> Folder:
    return tuple(part for part in loosely(path).split("/") if part not in _TWIN_FOLDERS)


def _split(path: str) -> tuple[Folder, str]:
    folder, _, name = path.rpartition("/")
    return _folder(folder), loosely(name)


def _as_uploaded(name: str) -> str:
    """Return a name as Django, and so Label Studio, stores an upload."""
    return re.sub(r"[^-\w.]", "", name.strip().replace(" ", "_"))


def _shared_end(first: Folder, second: Folder) -> int:
    pairs = enumerate(zip(reversed(first), reversed(second), strict=False))
    return next((count for count, (a, b) in pairs if a != b), min(len(first), len(second)))


def _are_other_splits(first: Folder, second: Folder) -> bool:
    """Return whether two folders first differ where one says "train" and the other "val"."""
    end = _shared_end(first, second)
    splits = {split_of_folder(folder[-end - 1]) for folder in (first, second) if len(folder) > end}
    return len(splits - {None}) == 2


class NameIndex:
    """This indexes images by their names, each with its path in the pile and its location."""

    def __init__(self, images: Sequence[tuple[str, str]]) -> None:
        self._images = images

    @functools.cached_property
    def _folders(self) -> list[Folder]:
        return [_split(location)[0] for _, location in self._images]

    @functools.cached_property
    def _by_name(self) -> dict[str, dict[Folder, list[int]]]:
        """Return the images by each spelling of their names, and then by their folders."""
        index: dict[str, dict[Folder, list[int]]] = {}
        for number, (_, location) in enumerate(self._images):
            folder, name = _split(location)
            for spelling in {name, name.rpartition(".")[0], _as_uploaded(name)} - {""}:
                index.setdefault(spelling, {}).setdefault(folder, []).append(number)
        return index

    def _spelling(self, name: str) -> str | None:
        decoded = loosely(urllib.parse.unquote(name))
        spellings = name, decoded, UPLOAD_PREFIX.sub("", decoded)
        return next((spelling for spelling in spellings if spelling in self._by_name), None)

    def has_name(self, name: str) -> bool:
        """Return whether any image has a file name, with or without its suffix."""
        return self._spelling(loosely(name)) is not None

    def _candidates(self, path: str, closest: Sequence[Folder]) -> list[int]:
        """Return the images of a path's name: in the closest folders, or anywhere if none is."""
        homes = self._by_name.get(self._spelling(_split(path)[1]) or "", {})
        folders = closest or homes
        return [number for folder in folders for number in homes.get(folder, ())]

    def match(self, paths: Iterable[str], root: str = "") -> Matches:
        """Return the image of each path that has just one. `root` is where the paths start."""
        exact = {path: number for number, (path, _) in enumerate(self._images)}
        exact = {path.rpartition(".")[0]: number for path, number in exact.items()} | exact
        by_last_part = collections.defaultdict(set)
        for folder in set(self._folders) - {()}:
            by_last_part[folder[-1]].add(folder)

        @functools.cache
        def closest(stated: Folder) -> tuple[int, list[Folder]]:
            ends = {f: _shared_end(stated, f) for f in by_last_part[stated[-1]]} if stated else {}
            longest = max(ends.values(), default=0)
            return longest, [folder for folder, end in ends.items() if end == longest]

        images, doubtful, ambiguous = dict[str, int](), dict[str, tuple[int, int]](), list[str]()
        best_ends = collections.defaultdict[Folder, int](int)
        for path in dict.fromkeys(paths):
            stated = _split(f"{root}/{path}")[0]
            end, folders = closest(stated)
            candidates = [exact[path]] if path in exact else self._candidates(path, folders)
            candidates = [n for n in candidates if not _are_other_splits(stated, self._folders[n])]
            if len(candidates) != 1:
                ambiguous += [path] if candidates else []
                continue
            home = self._folders[number := candidates[0]]
            if path in exact:
                images[path], end = number, _shared_end(stated, home)
            else:
                doubtful[path] = end, number
            best_ends[home] = max(best_ends[home], end)
        # A folder that other paths fit better is theirs, and its files are only namesakes.
        taken = set(images.values())
        kept = {
            path: (end, number)
            for path, (end, number) in doubtful.items()
            if end == best_ends[self._folders[number]] and number not in taken
        }
        claims = collections.Counter(number for _, number in kept.values())
        ambiguous += [path for path, (_, number) in kept.items() if claims[number] > 1]
        kept = {path: match for path, match in kept.items() if claims[match[1]] == 1}
        ends = {p: _shared_end(_split(p)[0], self._folders[n]) for p, (_, n) in kept.items()}
        return Matches(
            images=images | {path: number for path, (_, number) in kept.items()},
            ambiguous=ambiguous,
            in_other_folders={p: end for p, end in ends.items() if end < len(_split(p)[0])},
        )
