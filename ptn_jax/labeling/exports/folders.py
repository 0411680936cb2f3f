"""Exporting the images themselves: into a folder for each class, or as Hugging Face loads them."""

import csv
import os
import re
import unicodedata
from pathlib import Path

from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.inputs import pictures
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.run_folder.contents import LabelledItem
from ptn_jax.system import files
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import progress, say

NO_CLASS_FOLDER = "_none of these"

_UNSAFE = re.compile(r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]|^[. ]|[. ]$')
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # on Windows
_LONGEST_NAME = 200  # bytes
_SLOW_TO_FLUSH = 20_000  # files


def _safe_name(name: str) -> str:
    """One harmless part of a path, on any system."""
    safe = _UNSAFE.sub("_", name)
    safe = f"_{safe}" if _RESERVED.match(safe) else safe
    return safe.encode()[-_LONGEST_NAME:].decode(errors="ignore")


def _unused(name: str, taken: set[str], has_suffix: bool) -> str:
    """Some file systems tell names apart neither by case nor by how accents are composed."""
    stem, suffix = os.path.splitext(name) if has_suffix else (name, "")
    number = 1
    while (key := unicodedata.normalize("NFC", name).casefold()) in taken:
        number += 1
        name = f"{stem} ({number}){suffix}"
    taken.add(key)
    return name


def by_class(items: list[LabelledItem]) -> list[str]:
    """Each record's place."""
    labels = sorted({item.label for item in items}, key=lambda x: (_safe_name(x) != x, x))
    used = {NO_CLASS_FOLDER}
    folders = {
        label: _unused(_safe_name(label), used, has_suffix=False) for label in labels if label
    }
    taken: dict[str, set[str]] = {label: set() for label in labels}
    return [
        f"{folders.get(label, NO_CLASS_FOLDER)}/"
        + _unused(_safe_name(path.split("/")[-1]), taken[label], has_suffix=True)
        for path, label in ((item.path, item.label) for item in items)
    ]


def for_hugging_face(items: list[LabelledItem]) -> list[str]:
    """Numbered, since `datasets` takes "train" or "test" in any name for a split."""
    width, suffixes = len(str(len(items))), (os.path.splitext(item.path)[1] for item in items)
    return [_safe_name(f"{n:0{width}}{suffix.lower()}") for n, suffix in enumerate(suffixes, 1)]


def _write_metadata(folder: Path, items: list[LabelledItem], places: list[str]) -> None:
    """For programs, so with names as they are."""
    with (folder / "metadata.csv").open(
        "w", encoding="utf-8", errors="backslashreplace", newline=""
    ) as stream:
        rows = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
        rows.writerow(["file_name", "label", "confidence", "decided_by", "original"])
        for place, item in zip(places, items, strict=True):
            rows.writerow([place, item.label, item.confidence, item.decided_by, item.path])


def _checked(item: LabelledItem, by_name: dict[str, Picture], pile: Path) -> tuple[Picture, bytes]:
    picture = by_name.get(item.path)
    with reading(f"{item.path} in {pile}", "image"):
        stored = picture.read() if picture else b""
    if not picture or digest(stored) != (item.content or digest(stored)):
        raise InputError(
            f"{item.path} in {pile} is gone, or has changed since it was labelled. "
            "Label the pile again, or give its new place as --images."
        )
    return picture, stored


def write(
    items: list[LabelledItem], piles: list[Path], out: Path, *, as_links: bool, with_metadata: bool
) -> None:
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(
            f"--out={out} exists, and nothing is written among your files. Name a new one."
        )
    if any(out.resolve().is_relative_to(pile.resolve()) for pile in piles):
        raise InputError(f"--out={out} is inside the pile, whose images it would double.")
    by_name = {picture.name: picture for picture in pictures.piles("--images", piles).pictures}
    for archive in {picture.archive for picture in by_name.values() if as_links} - {None}:
        raise InputError(f"--link can't point into the archive {archive}. Leave it out to copy.")
    places = for_hugging_face(items) if with_metadata else by_class(items)
    with files.atomic(out.absolute()) as draft, progress("exporting", len(items), "image") as bar:
        for folder in {place.rpartition("/")[0] for place in places}:
            (draft / folder).mkdir(parents=True)
        for item, place in zip(items, places, strict=True):
            picture, stored = _checked(item, by_name, pictures.common_folder(piles))
            if as_links:
                (draft / place).symlink_to(picture.location)
            else:
                (draft / place).write_bytes(stored)
            bar.update()
        if with_metadata:
            _write_metadata(draft, items, places)
        if out.exists():
            out.rmdir()  # it is empty
        bar.close()
        if len(items) >= _SLOW_TO_FLUSH and not as_links:
            say("Waiting until the copies are on the disk.")
