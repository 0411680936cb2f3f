"""This module handles weights as nested dicts, without Flax's helpers, which would import JAX."""

from collections.abc import Mapping, Sequence
from typing import Any

Variables = dict[str, Any]  # "params" and "batch_stats"

IMAGENET_PIXELS = {"pixel_mean": (0.485, 0.456, 0.406), "pixel_std": (0.229, 0.224, 0.225)}


def flat(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Return the leaves of nested dicts by their paths, as `outer/inner`."""
    leaves: dict[str, Any] = {}
    for name, child in tree.items():
        if isinstance(child, Mapping):
            leaves |= {f"{name}/{path}": leaf for path, leaf in flat(child).items()}
        else:
            leaves[name] = child
    return leaves


def nested(leaves: Mapping[Any, Any]) -> Variables:
    """Return nested dicts from leaves by path, undoing `flat`. A path may be a tuple of names."""
    tree: Variables = {}
    for path, leaf in leaves.items():
        names: Sequence[str] = path.split("/") if isinstance(path, str) else path
        branch = tree
        for name in names[:-1]:
            branch = branch.setdefault(name, {})
        branch[names[-1]] = leaf
    return tree
