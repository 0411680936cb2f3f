"""This module draws episodes. Under one seed, an episode keeps its classes whatever else changes.

Balanced and distractor episodes also keep their queries and examples, so their scores are paired.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptn_jax.errors import InputError, unknown
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.system.prefetch import ahead

PROTOCOLS = ("balanced", "skewed", "distractors")
MAX_ROWS = 500_000_000  # over all episodes

# Episodes are drawn in blocks with a seed each, so asking for more leaves the first unchanged.
_BLOCK = 64
_REDRAWS = 200


@dataclass(frozen=True)
class Protocol:
    """A protocol gives the sizes of an episode, and says how its classes share the images."""

    kind: str = "balanced"
    ways: int = 5
    shots: int = 1
    queries: int = 15
    unlabeled: int = 0  # per class
    concentration: float = 2.0
    distractor_classes: int = 5

    @property
    def distractors(self) -> int:
        """Return how many other classes the unlabeled set holds, which is 0 without distractors."""
        return self.distractor_classes if self.kind == "distractors" else 0


def _check_flags(protocol: Protocol, count: int, seed: int) -> None:
    """Raise if a size or a seed is out of range, naming the flag that gave it."""
    if protocol.kind not in PROTOCOLS:
        raise unknown("--protocol", protocol.kind, PROTOCOLS)
    given = vars(protocol) | {"episodes": count, "seed": seed}
    least = {"ways": 2, "shots": 1, "queries": 1, "unlabeled": 0, "distractor_classes": 1}
    for flag, floor in (least | {"episodes": 1, "seed": 0}).items():
        if given[flag] < floor:
            raise InputError(f"--{flag} must be {floor} or more, not {given[flag]}.")
    if not 0 < protocol.concentration < np.inf:
        raise InputError(f"--concentration must be above 0, not {protocol.concentration}.")
    if protocol.distractors and not protocol.unlabeled:
        raise InputError("--protocol=distractors needs --unlabeled=N: distractors are unlabeled.")


def check(
    protocol: Protocol, source: str, labels: np.ndarray, names: Sequence[str], flag: str = "--"
) -> None:
    """Refuse data that has too few classes, or too few images in one."""
    sizes = np.bincount(labels[labels >= 0], minlength=len(names))
    if len(sizes) < protocol.ways + protocol.distractors:
        extra = f" and {protocol.distractors} distractor classes" if protocol.distractors else ""
        raise InputError(
            f"{source} has {len(sizes)} classes, too few for episodes of {protocol.ways} ways"
            f"{extra}. Ask for fewer, or add classes."
        )
    if sizes.min() < (needed := protocol.shots + protocol.queries + protocol.unlabeled):
        raise InputError(
            f"Class {names[int(sizes.argmin())]!r} in {source} has {sizes.min()} images, but an "
            f"episode needs {needed}. Lower {flag}shots, {flag}queries or {flag}unlabeled."
        )


def _counts(rng: np.random.Generator, protocol: Protocol, room: np.ndarray) -> np.ndarray:
    """Return each class's numbers of queries and of unlabeled images, as 2 × episodes × classes."""
    ways, each = protocol.ways, np.array([protocol.queries, protocol.unlabeled])
    counts = np.broadcast_to(each[:, None, None], (2, *room.shape)).copy()
    counts[0, :, ways:] = 0
    pending = np.full(len(room), protocol.kind == "skewed")
    for _ in range(_REDRAWS):  # a draw that asks too much of a class is made again
        if not pending.any():
            return counts
        shares = rng.dirichlet([protocol.concentration] * ways, pending.sum())
        counts[:, pending] = rng.multinomial(ways * each[:, None], shares)
        pending = (counts.sum(0) > room).any(1)
    raise InputError(
        f"Classes of {room.min() + protocol.shots} images are too small for skewed shares of "
        f"{ways * each.sum()} images. Lower --unlabeled or --queries, or raise --concentration."
    )


def _block(protocol: Protocol, members: np.ndarray, seed: list[int]) -> Episodes:
    """Return one block of episodes. `members` lists each class's rows, padded with −1."""
    ways, slots = protocol.ways, protocol.ways + protocol.distractors
    for_classes, for_rows, for_counts, for_order = np.random.default_rng(seed).spawn(4)
    chosen = members[for_classes.random((_BLOCK, len(members))).argsort(1)[:, :slots]]
    sizes = (chosen >= 0).sum(-1)
    draws = for_rows.random((slots, _BLOCK, members.shape[1]), np.float32).swapaxes(0, 1)
    places = np.arange(members.shape[1])
    # A place in the low bits breaks ties, so that every sort routine gives the same order.
    keys = ((draws + (chosen < 0)) * 2**24).astype(np.int64) << 32 | places
    keys.sort(-1)

    def rows_at(keys: np.ndarray) -> np.ndarray:
        return np.take_along_axis(chosen[:, : keys.shape[1]], keys & 0xFFFFFFFF, -1)

    # Queries come from the front, then unlabeled images; examples come from the back.
    queries, unlabeled = _counts(for_counts, protocol, sizes - protocol.shots)[..., None]
    front = places[: (queries + unlabeled).max()]
    rows, is_query = rows_at(keys[..., : len(front)]), front < queries
    back = sizes[:, :ways, None] - 1 - np.arange(protocol.shots)
    support = rows_at(np.take_along_axis(keys[:, :ways], back, -1))
    return Episodes(
        support=support.swapaxes(1, 2).reshape(_BLOCK, -1),
        unlabeled=rows[~is_query & (front < queries + unlabeled)].reshape(_BLOCK, -1),
        query=rows[is_query].reshape(_BLOCK, -1),
        support_labels=np.tile(np.arange(ways), (_BLOCK, protocol.shots)),
        query_labels=is_query.nonzero()[1].reshape(_BLOCK, -1),
    ).shuffled(for_order)


def sample(
    protocol: Protocol, source: str, labels: np.ndarray, names: Sequence[str], count: int, seed: int
) -> Episodes:
    """Return `count` episodes drawn under the protocol. Rows with the label −1 are never drawn."""
    _check_flags(protocol, count, seed)
    check(protocol, source, labels, names)
    each = (protocol.ways + protocol.distractors) * (
        protocol.shots + protocol.queries + protocol.unlabeled
    )
    if count * each > MAX_ROWS:
        raise InputError(f"--episodes={count} is too many: the limit is {MAX_ROWS // each:,} here.")
    by_class = [np.flatnonzero(labels == label) for label in range(len(names))]
    members = np.full((len(by_class), max(map(len, by_class))), -1, np.int32)
    for place, rows in zip(members, by_class, strict=True):
        place[: len(rows)] = rows
    seeds = ([seed, number] for number in range(-(-count // _BLOCK)))
    blocks = [vars(block) for block in ahead(functools.partial(_block, protocol, members), seeds)]
    joined = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return Episodes(**joined)[:count]


def set_aside(labels: np.ndarray, free: np.ndarray, per_class: int, seed: int) -> np.ndarray:
    """Return up to `per_class` random `free` rows of each class, as a pool to transfer on."""
    rng = np.random.default_rng([seed, 2**31])
    by_class = [np.flatnonzero(free & (labels == label)) for label in np.unique(labels)]
    return np.sort(np.concatenate([rng.permutation(rows)[:per_class] for rows in by_class]))
