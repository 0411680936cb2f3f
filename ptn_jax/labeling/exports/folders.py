"""This module exports the pictures themselves: in class folders, or as Hugging Face loads them."""

import collections
import functools
import io
import json
import os
import posixpath
from collections.abc import Iterator
from pathlib import Path

from ptn_jax.data import signatures
from ptn_jax.data.images import crops
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.data.trees.tree import IMAGE_SUFFIXES
from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.embedding.workload import surveying
from ptn_jax.labeling.exports import file_names
from ptn_jax.labeling.exports.source import ExportSource
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.run_folder.contents import LabelledItem
from ptn_jax.system import published
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import progress, say

NO_CLASS_FOLDER = "_none of these"

_SLOW_TO_FLUSH = 20_000  # files


def _file_name(item: LabelledItem, image: Picture) -> str:
    """Return the name of a row's file: its image's own, or for a crop one with its corners."""
    name = posixpath.basename(item.path)
    if item.box:
        return "_".join([os.path.splitext(name)[0], *map(str, item.box.corners)]) + ".png"
    if image.tree.has_only_images and not name.lower().endswith(IMAGE_SUFFIXES):
        return f"{name}.{signatures.image_format(image.tree.head(image.member))}".lower()
    return name


def _by_class(items: list[LabelledItem], names: list[str]) -> list[str]:
    """Return each row's place, in the folder of its class."""
    labels = sorted({item.label for item in items}, key=lambda x: (file_names.safe(x) != x, x))
    top, inner = (
        file_names.Folder(),
        collections.defaultdict[str, file_names.Folder](file_names.Folder),
    )
    folders = {"": top.unused(NO_CLASS_FOLDER, has_suffix=False)}
    folders |= {label: top.unused(label, has_suffix=False) for label in labels if label}
    return [
        f"{folders[item.label]}/{inner[item.label].unused(name, has_suffix=True)}"
        for item, name in zip(items, names, strict=True)
    ]


def _numbered(names: list[str]) -> list[str]:
    """Return numbers as the names, since `datasets` takes any "train" or "test" for a split."""
    width, suffixes = len(str(len(names))), (os.path.splitext(name)[1] for name in names)
    return [
        file_names.safe(f"{n:0{width}}{suffix.lower()}") for n, suffix in enumerate(suffixes, 1)
    ]


def _metadata(items: list[LabelledItem], places: list[str]) -> Iterator[str]:
    """Yield a line of JSON for each row. In a CSV, a class such as `=1+1` would be a formula."""
    for place, item in zip(places, items, strict=True):
        fields = {"file_name": place, "label": item.label or None, "confidence": item.confidence}
        # Arrow, which `datasets` reads with, refuses a name that is not Unicode.
        original = item.name.encode(errors="backslashreplace").decode()
        yield json.dumps(fields | {"decided_by": item.decided_by, "original": original}) + "\n"


def _gone(item: LabelledItem, source: ExportSource) -> InputError:
    return InputError(
        f"{item.path} in {source.root} is gone, or has changed since it was labelled. "
        "Label the pile again, or give its new place as --images."
    )


def _contents(source: ExportSource, rendering: Rendering) -> Iterator[bytes]:
    """Yield each row's file, or its crop as a PNG, or raise if its image has changed."""

    @functools.lru_cache(maxsize=1)  # An image's boxes follow one another.
    def file_at(path: str) -> tuple[bytes, str]:
        with reading(f"{path} in {source.root}", "image"):
            return (stored := source.images[path].read()), digest(stored)

    decoded = functools.lru_cache(maxsize=1)(lambda path: rendering.render(file_at(path)[0]).image)
    for item in source.items:
        stored, file_hash = file_at(item.path)
        if item.content not in (
            "",
            source.images[item.path]._replace(box=item.box).content_of(file_hash),
        ):
            raise _gone(item, source)
        if item.box:
            crops.cropped(decoded(item.path), item.box).save(png := io.BytesIO(), "PNG")
            stored = png.getvalue()
        yield stored


def write(source: ExportSource, out: Path, *, as_links: bool, with_metadata: bool) -> None:
    """Fill a new or empty folder with copies, links or crops."""
    items = source.items
    if any(out.resolve().is_relative_to(pile.resolve()) for pile in source.piles):
        raise InputError(f"--out={out} is inside the pile, whose images it would double.")
    for item in (item for item in items if item.path not in source.images):
        raise _gone(item, source)
    images = [source.images[item.path] for item in items]
    if as_links and any(item.box for item in items):
        raise InputError("--link can't point to a box. Leave it out, to write the crops.")
    for archive in {image.archive for image in images if as_links} - {None}:
        raise InputError(f"--link can't point into the archive {archive}. Leave it out to copy.")
    rendering = surveying(source.rendering, images, [])
    with published.new_folder(out) as draft, progress("exporting", len(items), "file") as bar:
        names = list(map(_file_name, items, images))
        places = _numbered(names) if with_metadata else _by_class(items, names)
        for folder in {posixpath.dirname(place) for place in places} - {""}:
            (draft / folder).mkdir()
        for image, place, content in zip(images, places, _contents(source, rendering), strict=True):
            if as_links:
                (draft / place).symlink_to(image.location)
            else:
                (draft / place).write_bytes(content)
                if (modified := image.tree.modified(image.member)) is not None:
                    os.utime(draft / place, (modified, modified))
            bar.update()
        if with_metadata:
            (draft / "metadata.jsonl").write_text("".join(_metadata(items, places)), "ascii")
        bar.close()
        if len(items) >= _SLOW_TO_FLUSH and not as_links:
            say("Waiting until the copies are on the disk.")
