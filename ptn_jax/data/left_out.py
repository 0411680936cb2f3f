"""This module tells the user what was read, and counts all that was left out by its reason."""

import collections
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ptn_jax.data import signatures
from ptn_jax.data.collection import class_order
from ptn_jax.data.trees.tree import HIDDEN, REPEATED
from ptn_jax.errors import counted, first_few
from ptn_jax.system.messages import say, warn

NO_BOX = "it has no box"
WEAK_BOX = "it is below --min_box_confidence"
IN_THE_PILE = "it is in the pile, whose folder is no class"
NOT_LISTED = "no label is given for it"
# Nothing is amiss with what these leave out.
NO_FAULTS = (HIDDEN, REPEATED, NO_BOX, WEAK_BOX, IN_THE_PILE, NOT_LISTED)

_EXPECTED = (*NO_FAULTS, signatures.NO_IMAGE, "it is empty")  # They need no warning.
_NAMES_SHOWN = 10


class Remark(NamedTuple):
    """A remark says why a file or a box was left out, or what was unusual in reading it."""

    name: str
    reason: str


def report(remarks: Iterable[tuple[str, str]], whole: str, noun: str = "file") -> None:
    """Print a line for each reason, with its count and its first names."""
    by_reason = collections.defaultdict(list)
    for name, reason in remarks:
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        shown = first_few(list(dict.fromkeys(names)), _NAMES_SHOWN)
        tell = say if reason in _EXPECTED else warn
        tell(f"Left out {counted(len(names), noun)} of {whole}: {shown}. Reason: {reason}.")


def class_counts(counts: Mapping[str, int]) -> str:
    """Return each class with its count, as in "cat (12), dog (3)"."""
    return ", ".join(f"{name} ({counts[name]:,})" for name in sorted(counts, key=class_order))
