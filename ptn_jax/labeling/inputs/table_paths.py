"""This module finds the files that a table names, though another machine may have written it."""

import collections
import contextlib
import functools
import os
import re
import urllib.parse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data.trees import opening
from ptn_jax.data.trees.tree import IMAGE_SUFFIXES, Tree
from ptn_jax.labeling.inputs.name_matching import UPLOAD_PREFIX, loosely
from ptn_jax.labeling.inputs.pictures import Picture, common_folder, on_disk

LOCAL_STORAGE = "/data/local-files/?d="  # Label Studio's
_SAMPLED_PATHS = 200


class FoundFile(NamedTuple):
    """This is the file that was found for a table's path."""

    picture: Picture
    base: Path | None  # A relative path starts from here.
    is_exact: bool  # Otherwise the file's path only ends as the given one does.


def _index(names: Iterable[str]) -> dict[str, str]:
    """Return some names by their other spellings. Kaggle's tables leave out the suffix."""
    names = list(names)
    images = [name for name in names if name.lower().endswith(IMAGE_SUFFIXES)]
    stems = [loosely(name.rpartition(".")[0]) for name in images]
    counts = collections.Counter(stems)
    by_stem = {stem: name for stem, name in zip(stems, images, strict=True) if counts[stem] == 1}
    return by_stem | {loosely(name): name for name in names} | {name: name for name in names}


class Finder:
    """A finder looks beside a table, in the current folder, in the pile, and inside archives."""

    def __init__(self, table: Path, piles: Sequence[Path], encoding: str | None) -> None:
        beside = [table.with_suffix(""), table.with_name(f"{table.stem}_images")]
        self._bases = [table.parent, Path(), *piles, *beside]
        self._bases += [table.with_name("images"), table.with_name("data")]
        self._bases += [pile.parent for pile in piles if pile.is_file()]
        self._bases += [common_folder(piles)] if len(piles) > 1 else []
        self._encoding = encoding
        self._entries = functools.cache(lambda folder: _index(os.listdir(folder)))
        self._archive = functools.cache(self._open_archive)

    def _open_archive(self, path: Path) -> tuple[Tree | None, dict[str, str]]:
        with contextlib.suppress(ValueError):  # The file is no archive.
            tree = opening.open_tree(path, self._encoding)
            return tree, _index(tree.names)
        return None, {}

    def _walk(self, name: str, path: Path) -> Picture | None:
        if os.path.isfile(path):
            return on_disk(name, os.path.abspath(path))
        root, *parts = Path(os.path.abspath(path)).parts
        here = Path(root)
        for depth, part in enumerate(parts):
            if here.is_file():
                tree, members = self._archive(here)
                rest = "/".join(parts[depth:])
                member = members.get(rest) or members[loosely(rest)]
                return Picture(name, f"{here}/{member}", tree, member) if tree else None
            here /= part if (here / part).exists() else self._entries(here)[loosely(part)]
        return None if here.is_dir() else on_disk(name, str(here))

    def _at(self, name: str, path: Path) -> Picture | None:
        with contextlib.suppress(OSError, KeyError, ValueError):
            return self._walk(name, path)
        return None

    def _by_its_end(self, path: str) -> FoundFile | None:
        decoded = urllib.parse.unquote(path.replace(LOCAL_STORAGE, "/"))
        for spelling in dict.fromkeys([path, decoded, UPLOAD_PREFIX.sub("", decoded)]):
            parts = [part for part in spelling.split("/") if part not in ("", "..")]
            for start in range(len(parts)):
                for base in self._bases:
                    if picture := self._at(path, base.joinpath(*parts[start:])):
                        return FoundFile(picture, base, is_exact=False)
        return None

    def find(self, path: str) -> FoundFile | None:
        """Return the file at a path, or else one whose path ends alike, or else None."""
        if re.match(r"/|[a-zA-Z][\w+.-]*:/", path):
            picture = self._at(path, Path(path)) if os.path.isabs(path) else None
            return FoundFile(picture, None, is_exact=True) if picture else self._by_its_end(path)
        for base in self._bases:
            if picture := self._at(path, base / path):
                return FoundFile(picture, base, is_exact=True)
        # If the path's folder is here, its file is missing, and one elsewhere is a namesake.
        folder = os.path.dirname(path)
        is_here = folder and any(os.path.isdir(base / folder) for base in self._bases)
        return None if is_here and not UPLOAD_PREFIX.search(path) else self._by_its_end(path)

    def locate(self, path: str) -> str | None:
        """Return the location of a path's file, or None."""
        file = self.find(path)
        return file.picture.location if file else None

    def settle_on_base(self, paths: list[str]) -> Path:
        """Return the folder that has the most of these paths, and look there first from now on."""
        sample = paths[:: len(paths) // _SAMPLED_PATHS + 1]
        self._bases.sort(key=lambda base: -sum(bool(self._at(p, base / p)) for p in sample))
        return self._bases[0]
