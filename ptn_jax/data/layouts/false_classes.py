"""This module recognises folders and files that stand among the classes, and are none."""

import contextlib
import re
from collections.abc import Collection, Sequence

import numpy as np
from PIL import Image

from ptn_jax.data.images import decoding
from ptn_jax.data.splits import split_of_folder
from ptn_jax.data.trees.tree import Tree

_NO_LABEL = re.compile(
    r"(un|not?|non|without)(label+ed|labels?|sorted|categori[sz]ed|annotated|tagged)(images?|data)?|"
    r"noclass|to(be)?(sort|label|classify|classifie|do|review)(l?e?d)?|noneofthese"
)
_PERHAPS_NO_LABEL = re.compile(
    r"un(known|classified|identified|defined|sure|clear|assigned|titledfolder)|newfolder\d*|"
    r"inbox|none|null|nan?|rejects?|rejected|duplicates?|thumbs|thumbnails"
)
_MASK_WORDS = r"masks?|ground[\W_]?truths?|gt|seg|segmentations?|annotations?|trimaps?"
_MASK_FOLDER = re.compile(
    rf"(.*[\W_])?({_MASK_WORDS})([\W_].*|class|object)?|labels?", re.IGNORECASE
)
_MASK_FILE = re.compile(rf".*[\W_]({_MASK_WORDS}|label)([\W_]?\d+)?\.\w+", re.IGNORECASE)
_IMAGES_PROBED = 5
_LEVELS_OF_A_MASK, _SHARE_AT_THOSE_LEVELS = 6, 0.97


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def means_no_label(folder: str) -> bool:
    """Return whether a folder's name, such as `_unlabeled` or `to sort`, means no class."""
    return bool(_NO_LABEL.fullmatch(_letters(folder)))


def doubt_about(name: str) -> str | None:
    """Return why a class's name may be something else, or None if nothing suggests so."""
    if split_of_folder(name):
        return "it is named like a split"
    if means_no_label(name) or _PERHAPS_NO_LABEL.fullmatch(_letters(name)):
        return 'it is named like "no label"'
    if re.fullmatch(_MASK_WORDS, name, re.IGNORECASE):
        return "it is named like a folder of masks"
    return None


def _is_flat(tree: Tree, name: str) -> bool:
    """Return whether nearly all of an image has one of a few exact values, as a mask does."""
    with contextlib.suppress(Exception):  # An image that can't be read is reported in its turn.
        pixels = decoding.decode(tree.image_bytes(name), least_size=128).pixels
        values = np.asarray(pixels.convert("L") if isinstance(pixels, Image.Image) else pixels)
        commonest = np.sort(np.unique(values, return_counts=True)[1])[-_LEVELS_OF_A_MASK:]
        return bool(commonest.sum() >= _SHARE_AT_THOSE_LEVELS * values.size)
    return False


def _are_flat(tree: Tree, names: Sequence[str]) -> bool:
    probed = names[:: len(names) // _IMAGES_PROBED + 1]
    return 2 * sum(_is_flat(tree, name) for name in probed) > len(probed)


def masks(tree: Tree, names: Collection[str]) -> set[str]:
    """Return the images that are named like masks, and that look like masks as the others don't.

    The name alone is not enough, since "mask" is a class in a set of faces.
    """
    photos = {name.rpartition(".")[0] for name in names if not name.lower().endswith(".png")}
    folders = {name.rpartition("/")[0] for name in names}
    homes = {
        folder: "/".join(parts[: places[-1] + 1])
        for folder in folders
        if (parts := folder.split("/"))
        and (places := [i for i, part in enumerate(parts) if _MASK_FOLDER.fullmatch(part)])
    }
    groups: dict[str | None, list[str]] = {}
    for name in names:
        is_twin = name.lower().endswith(".png") and name[:-4] in photos
        by_name = "" if is_twin or _MASK_FILE.fullmatch(name.rpartition("/")[2]) else None
        home = homes.get(name.rpartition("/")[0])
        groups.setdefault(by_name if by_name is not None or not home else home, []).append(name)
    flat = {key for key, group in groups.items() if key is not None and _are_flat(tree, group)}
    others = [name for key, group in groups.items() if key not in flat for name in group]
    if not (flat and others) or _are_flat(tree, others):
        return set()
    return {name for key in flat for name in groups[key]}
