"""This module checks features and labels in any of their usual forms, and makes arrays of them."""

import contextlib
from typing import Any

import numpy as np

from ptn_jax.errors import InputError

MAX_BYTES = 16 * 2**30  # of arrays that are held in memory

_BLOCK = 8192


def as_numbers(name: str, values: Any) -> np.ndarray:
    """Return a NumPy array of numbers from a list, a tensor, a data frame or a sparse matrix."""
    if hasattr(values, "toarray"):  # SciPy's sparse matrices
        if 4 * np.prod(values.shape, dtype=float) > MAX_BYTES:
            raise InputError(f"{name} is sparse, and too large to densify. Reduce its width first.")
        values = values.astype(np.float32).toarray()
    if hasattr(values, "detach"):  # PyTorch's tensors, whose bfloat16 NumPy can't take
        values = values.detach().cpu().float()
    if hasattr(values, "isna"):  # pandas' columns, whose missing values are not floats
        with contextlib.suppress(TypeError, ValueError):
            values = values.to_numpy(np.float32, na_value=np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {name} have different widths.") from None
    if array.dtype == np.dtype("V2"):  # how NumPy saves bfloat16: the top half of a float32
        return (array.view("<u2").astype(np.uint32) << 16).view(np.float32)
    if array.dtype.name == "bfloat16":
        return array.astype(np.float32)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold numbers, not {array.dtype.name}.")
    return array


def check_finite(name: str, rows: np.ndarray) -> None:
    """Raise if any row holds NaN or infinity. Working in blocks keeps the memory small."""
    is_finite = np.zeros(len(rows), bool)
    for start in range(0, len(rows), _BLOCK):
        block = np.isfinite(rows[start : start + _BLOCK])
        is_finite[start : start + _BLOCK] = block.reshape(len(block), -1).all(1)
    if len(bad := np.flatnonzero(~is_finite)):
        raise InputError(
            f"{name} has NaN or infinite features in {len(bad)} of its rows, first in row "
            f"{bad[0]}. Remove those rows or embed them again."
        )


def checked_features(name: str, values: Any) -> np.ndarray:
    """Return features as n × d finite numbers in float32, or raise with the reason."""
    array = as_numbers(name, values)
    if array.ndim != 2 or array.shape[1] == 0:
        raise InputError(f"{name} must be rows of features (n × d), not of shape {array.shape}.")
    with np.errstate(over="ignore"):
        array = array.astype(np.float32, copy=False)
    check_finite(name, array)
    return array


def checked_views(name: str, values: Any) -> np.ndarray:
    """Return finite features as points × views × width. Plain rows become one view each."""
    array = as_numbers(name, values)
    if array.ndim != 3 or 0 in array.shape[1:]:
        return checked_features(name, array)[:, None]
    if array.dtype != np.float16:
        array = checked_features(name, array.reshape(len(array), -1)).reshape(array.shape)
    check_finite(name, array)
    return array


def as_labels(labels: Any) -> np.ndarray:
    """Return labels as an array. Numbers stay numbers beside text, and missing values missing."""
    if hasattr(labels, "isna") and np.ndim(labels) == 1 and labels.isna().any():
        return labels.to_numpy(object)
    is_mixed = isinstance(labels, list | tuple) and len({isinstance(x, str) for x in labels}) > 1
    return np.asarray(labels, object if is_mixed else None)


def is_missing(labels: np.ndarray) -> np.ndarray:
    """Return the mask of the labels that are None, NaN or pandas' NA."""
    if labels.dtype != object:
        return labels != labels
    return np.array([x is None or str(x == x) != "True" for x in labels], bool)


def is_minus_one(labels: np.ndarray) -> np.ndarray:
    """Return the mask of the labels that are −1, as a number or as text."""
    return (
        labels == -1 if labels.dtype.kind in "fiub" else np.isin(labels.astype(str), ["-1", "-1.0"])
    )


def is_unlabeled(labels: np.ndarray) -> np.ndarray:
    """Return the mask of the labels that are −1 or missing.

    Beside just one other label, as in labels of ±1, −1 is a class.
    """
    unlabeled = is_missing(labels) | is_minus_one(labels)
    return is_missing(labels) if len(set(labels[~unlabeled].tolist())) == 1 else unlabeled
