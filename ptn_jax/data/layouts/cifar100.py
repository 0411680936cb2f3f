"""This module reads CIFAR-100's Python archive, and splits its classes as CIFAR-FS or as FC100."""

from typing import Any

import numpy as np

from ptn_jax.data.collection import labelled
from ptn_jax.data.splits import Splits
from ptn_jax.errors import InputError

# These are the classes of Bertinetto et al. (2019). All the others are base classes.
_CIFAR_FS = {
    "val": "beaver beetle butterfly camel cattle crab crocodile flatfish lamp maple_tree "
    "motorcycle otter sea shark television tractor",
    "test": "baby bed bicycle chimpanzee fox leopard man pickup_truck plain poppy rocket rose "
    "snail sweet_pepper table telephone wardrobe whale woman worm",
}
# These are the superclasses of Oreshkin et al. (2018).
_FC100 = {"val": (8, 11, 13, 16), "test": (0, 7, 12, 14)}


def recognises(content: Any) -> bool:
    """Return whether a pickle's content is CIFAR-100's training or test images."""
    return isinstance(content, dict) and "fine_labels" in content


def _text(name: str | bytes) -> str:
    return name.decode() if isinstance(name, bytes) else name


def read(source: str, contents: list[Any], scheme: str) -> Splits:
    """Return the splits of a scheme, from the contents of the archive's pickles.

    The archive's training and test images are pooled, because few-shot splits divide the classes.
    """
    metas = [item for item in contents if isinstance(item, dict) and "fine_label_names" in item]
    if not metas:
        raise InputError(f"{source} lacks CIFAR-100's `meta` file. Give the whole archive.")
    halves = list(filter(recognises, contents))

    def joined(key: str) -> np.ndarray:
        return np.concatenate([half[key] for half in halves])

    pixels = joined("data").reshape(-1, 3, 32, 32).transpose(0, 2, 3, 1)
    classes = np.array([*map(_text, metas[0]["fine_label_names"])])[joined("fine_labels")]
    names = np.array([f"{c}/{_text(n)}" for c, n in zip(classes, joined("filenames"), strict=True)])
    homes = np.full(len(names), "train")
    for split in ("val", "test"):
        if scheme == "fc100":
            homes[np.isin(joined("coarse_labels"), _FC100[split])] = split
        else:
            homes[np.isin(classes, _CIFAR_FS[split].split())] = split
    order = names.argsort()
    splits = {}
    for split in np.unique(homes).tolist():
        rows = order[homes[order] == split]
        splits[split] = labelled(
            source, names[rows].tolist(), pixels[rows].__getitem__, classes[rows]
        )
    return splits
