"""This module recognises the names that base, validation and novel classes go by."""

import re

from ptn_jax.data.collection import Collection
from ptn_jax.errors import InputError

Splits = dict[str, Collection]

WHOLE = "all"  # the one split of data that has none

_SPELLINGS = {
    "train": ("train", "training", "base"),
    "val": ("val", "valid", "validation", "validate", "dev", "eval", "evaluation"),
    "test": ("test", "testing", "novel"),
}
_WORDS = {word: split for split, words in _SPELLINGS.items() for word in words}
# This matches names such as Train_Set, seg_test, val2017 and training data.
_SPLIT_FOLDER = re.compile(
    rf"(?:(?:seg|images?|data|dataset)[\W_]*)?({'|'.join(_WORDS)})"
    r"(?:[\W_]*(?:set|data|dataset|images?|imgs?|split|dir|\d+))?"
)


def split_of_folder(name: str) -> str | None:
    """Return the split that a folder's whole name stands for, such as `Train_Set`, or None."""
    named = _SPLIT_FOLDER.fullmatch(name.strip().lower())
    return _WORDS[named[1]] if named else None


def split_called(word: str) -> str | None:
    """Return "train", "val" or "test" for any word that means one of them, or else None."""
    return _WORDS.get(word.lower())


def split_in(file_name: str) -> str:
    """Return the split that a file's name, or else its folder's, mentions, or else `WHOLE`."""
    for part in reversed(file_name.lower().split("/")):
        if "train_phase" in part:  # held-out images of the base classes
            return "train"
        if words := [word for word in re.split(r"[^a-z]+", part) if word in _WORDS]:
            return _WORDS[words[-1]]
    return WHOLE


def _is_numbered_from_zero(images: Collection) -> bool:
    return images.class_names == tuple(map(str, range(len(images.class_names))))


def check_disjoint(source: str, splits: Splits) -> None:
    """Raise if a test class is also a base or a validation class, and so is not novel."""
    for name in ("train", "val"):
        if name not in splits or "test" not in splits:
            continue
        base, novel = splits[name], splits["test"]
        if _is_numbered_from_zero(base) and _is_numbered_from_zero(novel):
            continue  # each split counts its own classes, so the numbers say nothing
        if shared := sorted(set(base.class_names) & set(novel.class_names)):
            raise InputError(
                f"In {source}, the {name} classes overlap the test classes: "
                f"{', '.join(shared[:5])}{', …' if len(shared) > 5 else ''} are in both, so the "
                "test classes would not be novel. Remove them from one, or choose one --split."
            )
