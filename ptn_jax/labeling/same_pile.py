"""This module keeps a folder that holds a person's work from being given to another pile."""

import contextlib
import posixpath
from collections.abc import Callable, Iterable
from pathlib import Path

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.events import replay
from ptn_jax.labeling.embedding import identity
from ptn_jax.labeling.inputs import pictures
from ptn_jax.labeling.inputs.listing import Inputs
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import progress

_MOST_DECODED = 300  # Pixels are compared only where no file is the same, and that is slow.


def _stem(path: str) -> str:
    return posixpath.basename(path).rpartition(".")[0]


def _namesakes_first(files: list[list[Picture]], paths: Iterable[str]) -> list[list[Picture]]:
    stems = set(map(_stem, paths))
    return sorted(files, key=lambda in_file: _stem(in_file[0].path) not in stems)


def _is_any(files: list[list[Picture]], is_known: Callable[[list[Picture]], bool]) -> bool:
    with progress("comparing with the last pile", len(files), "image") as bar:
        for in_file in files:
            bar.update()
            with contextlib.suppress(Exception):  # An unreadable file is reported in its turn.
                if is_known(in_file):
                    return True
    return False


def check(record: RunRecord, inputs: Inputs) -> None:
    """Refuse a pile that shares nothing with that of a folder's decisions or certificate."""
    decisions, delivered = replay(record.events()), record.delivered()
    decided = {*decisions.labels, *decisions.rejected, *decisions.held}
    if not (decided or (delivered and delivered.certificate)):
        return
    items = list(record.items())
    contents = decided | {item.content for item in items}
    pixels = {identity.parts_of(mark)[0] for mark in decisions.pixels.values()}
    files = pictures.by_file((picture, picture) for picture in inputs.pile.pictures)

    def has_known_content(in_file: list[Picture]) -> bool:
        file_hash = digest(in_file[0].read())
        return any(picture.content_of(file_hash) in contents for picture in in_file)

    def has_known_pixels(in_file: list[Picture]) -> bool:
        return identity.hash_of_pixels(in_file[0].read()) in pixels

    likeliest = _namesakes_first(files, decisions.paths.values())[:_MOST_DECODED] if pixels else []
    had_boxes = bool(items[0].box if items else record.settings().boxes)
    if had_boxes != (inputs.noun == "box"):
        raise InputError(
            f"--out={record.out} holds your decisions on {'boxes' if had_boxes else 'whole images'}"
            ", and this run would replace their labels. Choose another --out."
        )
    if _is_any(_namesakes_first(files, (item.path for item in items)), has_known_content):
        return
    if not _is_any(likeliest, has_known_pixels):
        earlier = (delivered.origin.piles() if delivered else []) or [Path("OLD")]
        flags = " ".join(f"--unlabeled={pile}" for pile in [*earlier, *inputs.piles])
        raise InputError(
            f"--out={record.out} holds your decisions on another pile, which shares no image with "
            f"{inputs.unlabeled}. Nothing was changed. To label the new images with its model, run "
            f"`ptn predict --model={record.out}`. To add them to the pile, give both: {flags}. Or "
            "choose another --out."
        )
