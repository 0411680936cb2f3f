"""Finding the files that a CSV names, which may have been written on another machine."""

import collections
import contextlib
import functools
import os
import re
import unicodedata
import urllib.parse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import trees
from ptn_jax.labeling.inputs.pictures import Picture, common_folder, read_file

LOCAL_STORAGE = "/data/local-files/?d="  # Label Studio's
_UPLOAD_PREFIX = re.compile(r"(?<=/)[0-9a-f]{8}-(?=[^/]+$)")  # which it adds to a file's name
_SAMPLED_PATHS = 200


class Found(NamedTuple):
    picture: Picture
    base: Path | None  # what a relative path starts from
    is_exact: bool  # and not just a file whose path ends as the given one does


def _loosely(name: str) -> str:
    """Windows and macOS tell names apart neither by case nor by how accents are composed."""
    return unicodedata.normalize("NFC", name).casefold()


def _index(names: Iterable[str]) -> dict[str, str]:
    """Names by their other spellings. Kaggle's tables leave out the suffix."""
    names = list(names)
    images = [name for name in names if name.lower().endswith(trees.IMAGE_SUFFIXES)]
    stems = [_loosely(name.rpartition(".")[0]) for name in images]
    counts = collections.Counter(stems)
    by_stem = {stem: name for stem, name in zip(stems, images, strict=True) if counts[stem] == 1}
    return by_stem | {_loosely(name): name for name in names} | {name: name for name in names}


class Finder:
    """Looks beside the CSV, from the current folder, in the pile, and inside archives."""

    def __init__(self, table: Path, piles: Sequence[Path]) -> None:
        beside = [table.with_suffix(""), table.with_name(f"{table.stem}_images")]
        self._bases = [table.parent, Path(), *piles, *beside, table.with_name("images")]
        self._bases += [pile.parent for pile in piles if pile.is_file()]
        self._bases += [common_folder(piles)] * (len(piles) > 1)
        self._entries = functools.cache(lambda folder: _index(os.listdir(folder)))
        self._archive = functools.cache(self._open_archive)

    @staticmethod
    def _open_archive(path: Path) -> tuple[trees.Tree, dict[str, str]]:
        tree = trees.open_tree(path)
        return tree, _index(tree.names)

    def _walk(self, name: str, path: Path) -> Picture | None:
        root, *parts = Path(os.path.abspath(path)).parts
        here = Path(root)
        if os.path.isfile(path):
            here, parts = here.joinpath(*parts), []
        for depth, part in enumerate(parts):
            if here.is_file():
                tree, members = self._archive(here)
                rest = "/".join(parts[depth:])
                member = members.get(rest) or members[_loosely(rest)]
                read = functools.partial(tree.image_bytes, member)
                return Picture(name, f"{here}/{member}", read, archive=str(here))
            here /= part if (here / part).exists() else self._entries(here)[_loosely(part)]
        return (
            None if here.is_dir() else Picture(name, str(here), functools.partial(read_file, here))
        )

    def _at(self, name: str, path: Path) -> Picture | None:
        with contextlib.suppress(OSError, KeyError, ValueError):
            return self._walk(name, path)
        return None

    def find(self, path: str) -> Found | None:
        is_absolute = re.match(r"/|[a-zA-Z][\w+.-]*:/", path)
        if not is_absolute:
            pictures = ((self._at(path, base / path), base) for base in self._bases)
            return next((Found(picture, base, True) for picture, base in pictures if picture), None)
        if os.path.isabs(path) and (picture := self._at(path, Path(path))):
            return Found(picture, None, is_exact=True)
        decoded = urllib.parse.unquote(path.replace(LOCAL_STORAGE, "/"))
        for spelling in dict.fromkeys([path, decoded, _UPLOAD_PREFIX.sub("", decoded)]):
            parts = [part for part in spelling.split("/") if part]
            for start in range(len(parts)):
                for base in self._bases:
                    if picture := self._at(path, base.joinpath(*parts[start:])):
                        return Found(picture, base, is_exact=False)
        return None

    def settle_on_base(self, paths: list[str]) -> Path:
        """Look first where most of the paths are found: elsewhere a name may be another file's."""
        sample = paths[:: len(paths) // _SAMPLED_PATHS + 1]
        self._bases.sort(key=lambda base: -sum(bool(self._at(p, base / p)) for p in sample))
        return self._bases[0]
