"""This module defines episodes, which say which rows are support, unlabeled and queries."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.data.feature_files import load_arrays
from ptn_jax.errors import InputError


@dataclass(frozen=True)
class Episodes:
    """Each array has a row for each episode. The labels run from 0 to ways − 1."""

    support: np.ndarray
    unlabeled: np.ndarray
    query: np.ndarray
    support_labels: np.ndarray
    query_labels: np.ndarray

    def __len__(self) -> int:
        return len(self.query)

    def __getitem__(self, which: slice | np.ndarray) -> "Episodes":
        return Episodes(**{name: array[which] for name, array in vars(self).items()})

    @property
    def ways(self) -> int:
        """Return the number of classes in each episode."""
        return int(self.support_labels.max()) + 1

    @property
    def rows(self) -> np.ndarray:
        """Return each episode's rows: the support, then the unlabeled set, then the queries."""
        return np.concatenate([self.support, self.unlabeled, self.query], 1)

    def with_rows(self, rows: np.ndarray) -> "Episodes":
        """Return the same episodes with other `rows`, to point into another table of features."""
        ends = np.cumsum([self.support.shape[1], self.unlabeled.shape[1]])
        support, unlabeled, query = np.split(rows, ends, 1)
        return replace(self, support=support, unlabeled=unlabeled, query=query)

    def with_shots(self, shots: int) -> "Episodes":
        """Return the episodes with only their first `shots` examples of each class.

        The support must list one example of each class at a time, as sampled episodes do.
        """
        kept = np.s_[:, : shots * self.ways]
        return replace(self, support=self.support[kept], support_labels=self.support_labels[kept])

    def in_draws(self, draws: int) -> "Episodes":
        """Return each episode split into `draws` smaller ones that share only its unlabeled set.

        One costly transfer can then be scored several times. The episodes must be balanced and
        sampled.
        """
        if draws == 1:
            return self
        # The queries of each class are dealt to the draws in turn, and keep their shuffled order.
        ranks = self.query_labels.argsort(1, kind="stable").argsort(1)
        by_draw = (ranks % draws).argsort(1, kind="stable")

        def dealt(array: np.ndarray) -> np.ndarray:
            return array.reshape(len(self) * draws, -1)

        return Episodes(
            support=dealt(self.support),
            unlabeled=self.unlabeled.repeat(draws, 0),
            query=dealt(np.take_along_axis(self.query, by_draw, 1)),
            support_labels=dealt(self.support_labels),
            query_labels=dealt(np.take_along_axis(self.query_labels, by_draw, 1)),
        )

    def shuffled(self, rng: np.random.Generator) -> "Episodes":
        """Return the episodes with their rows shuffled, so that no order gives a label away."""
        order = rng.random(self.query.shape).argsort(1)
        return replace(
            self,
            query=np.take_along_axis(self.query, order, 1),
            query_labels=np.take_along_axis(self.query_labels, order, 1),
            unlabeled=rng.permuted(self.unlabeled, axis=1),
        )


def problem_of(episodes: Episodes, available: int) -> str | None:
    """Return why episodes can't be run on data of so many rows, or None if they can."""
    arrays = vars(episodes).values()
    if any(array.ndim != 2 or len(array) != len(episodes.support) for array in arrays):
        return "its arrays must each have one row for every episode"
    for part in ("support", "query"):
        shape = getattr(episodes, part).shape
        if 0 in shape or shape != getattr(episodes, f"{part}_labels").shape:
            return f"`{part}` is empty, or its labels have another shape"
    rows = np.sort(episodes.rows, 1)
    if rows.min() < 0 or rows.max() >= available:
        return f"it names rows {rows.min()} to {rows.max()}, and the data has {available}"
    if (rows[:, 1:] == rows[:, :-1]).any():
        return "an episode uses a row twice, but its three sets must be disjoint"
    ways = len(np.unique(episodes.support_labels))
    if ways < 2 or any(set(labels) != set(range(ways)) for labels in episodes.support_labels):
        return "every episode needs support for each label from 0 to ways − 1, two or more"
    if episodes.query_labels.min() < 0 or episodes.query_labels.max() >= ways:
        return f"`query_labels` must be from 0 to {ways - 1}"
    return None


def _contradiction(episodes: Episodes, labels: np.ndarray) -> str | None:
    """Describe the first episode whose labels contradict the data's, or return None."""
    given = np.hstack([episodes.support_labels, episodes.query_labels])
    actual = labels[np.hstack([episodes.support, episodes.query])]
    for number, (ways, classes) in enumerate(zip(given, actual, strict=True)):
        pairs = np.unique(np.c_[ways, classes][classes >= 0], axis=0)
        if any(len(np.unique(column)) < len(pairs) for column in pairs.T):
            return (
                f"the labels of episode {number} contradict those of the data, so it was made for "
                "other rows. If that is meant, leave the labels out of the feature file"
            )
    return None


def read(path: Path, available: int, labels: np.ndarray | None = None) -> Episodes:
    """Return the checked and shuffled episodes of a file, for data that has `available` rows."""
    arrays = load_arrays(path)
    if "support" in arrays and arrays["support"].ndim:
        arrays.setdefault("unlabeled", np.zeros((len(arrays["support"]), 0), int))
    names = [field.name for field in fields(Episodes)]
    for name in names:
        if name not in arrays or (arrays[name].size and arrays[name].dtype.kind not in "iu"):
            raise InputError(f"{path} is not an episode file: it needs whole numbers in `{name}`.")
    episodes = Episodes(**{name: arrays[name].astype(np.int64) for name in names})
    problem = problem_of(episodes, available)
    if labels is not None:
        problem = problem or _contradiction(episodes, labels)
    if problem:
        raise InputError(f"{path} can't be used: {problem}.")
    return episodes.shuffled(np.random.default_rng(0))


def _per_class(rows: np.ndarray, labels: np.ndarray | None) -> int | None:
    """Return how many rows each class has, or None if that differs between classes or episodes."""
    if not rows.size:
        return 0
    if labels is None:
        return None
    counts = {
        int(count)
        for episode_labels in labels
        for count in np.unique(episode_labels, return_counts=True)[1]
    }
    return counts.pop() if len(counts) == 1 else None


def describe(episodes: Episodes, labels: np.ndarray | None) -> dict[str, Any]:
    """Return the protocol and the sizes of fixed episodes. A count that varies is None."""
    others = None if labels is None else labels[episodes.unlabeled]
    if others is not None and (others < 0).any():
        others = None
    ways = episodes.ways
    counts = {
        "shots": _per_class(episodes.support, episodes.support_labels),
        "queries": _per_class(episodes.query, episodes.query_labels),
        "unlabeled": _per_class(episodes.unlabeled, others),
    }
    if counts["queries"] and counts["queries"] * ways != episodes.query.shape[1]:
        counts["queries"] = None  # Some class has no queries.
    outside = {0} if counts["unlabeled"] == 0 else set()
    if labels is not None and others is not None:
        pairs = zip(others, labels[episodes.support], strict=True)
        outside = {len(np.setdiff1d(unlabeled, support)) for unlabeled, support in pairs}
    kind = None
    if outside - {0}:
        kind = "distractors"
    elif counts["queries"] is None or (outside and counts["unlabeled"] is None):
        kind = "skewed"
    elif outside:
        kind = "balanced"
    return {
        "protocol": kind,
        "ways": ways,
        **counts,
        "distractor_classes": outside.pop() if len(outside) == 1 else None,
        "support_rows": episodes.support.shape[1],
        "query_rows": episodes.query.shape[1],
        "unlabeled_rows": episodes.unlabeled.shape[1],
    }
