"""This module defines a list of images that are read only when they are needed."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ptn_jax.data.images.rendering import Rendering
from ptn_jax.errors import InputError, reading
from ptn_jax.system.digests import digest

Stored = bytes | np.ndarray  # an image file's content, or uint8 pixels


def class_order(name: str) -> tuple[int, int, str]:
    """Return the key that sorts class names: numbers by value, and then the other names.

    Every layout of a data set uses it, so that all give the classes the same numbers.
    """
    is_number = name.isascii() and name.isdigit() and len(name) < 20
    return (0, int(name), name) if is_number else (1, 0, name)


def number_classes(labels: Iterable[object]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each label's class number, and the class names that the numbers index."""
    names = [str(label) for label in labels]
    classes = tuple(sorted(set(names), key=class_order))
    numbers = {name: number for number, name in enumerate(classes)}
    return np.array([numbers[name] for name in names], np.int32), classes


@dataclass(frozen=True, eq=False)
class Collection:
    """A collection holds images' names and any labels, and reads an image when it is asked to."""

    source: str  # for messages
    names: Sequence[str]
    read: Callable[[int], Stored]
    labels: np.ndarray | None = None
    class_names: tuple[str, ...] = ()
    digest_of: Callable[[int], str] | None = None  # It reuses a larger collection's hashes.
    unlabeled: "Collection | None" = None  # further images, which only `ptn embed` reads
    rendering: Rendering = field(default_factory=Rendering)
    noted: set[str] = field(default_factory=set)  # the warnings that its images have given

    def __len__(self) -> int:
        return len(self.names)

    def take(self, rows: Sequence[int] | np.ndarray) -> "Collection":
        """Return the collection of just these rows, in this order."""
        labels = None if self.labels is None else self.labels[rows]
        names = [self.names[row] for row in rows]
        return Collection(
            source=self.source,
            names=names,
            read=lambda i: self.read(int(rows[i])),
            labels=labels,
            class_names=self.class_names,
            digest_of=lambda i: self.content_digest(int(rows[i])),
            rendering=self.rendering,
            noted=self.noted,
        )

    def with_unlabeled(self) -> "Collection":
        """Return the collection followed by its unlabeled images, which get the label −1."""
        if self.unlabeled is None:
            return self
        labels = np.r_[self.require_labels(), np.full(len(self.unlabeled), -1, np.int32)]
        return replace(concatenate([self, self.unlabeled]), source=self.source, labels=labels)

    def require_labels(self) -> np.ndarray:
        """Return the labels, or raise if the images have no classes."""
        if self.labels is None:
            raise InputError(f"{self.source} has no classes. Put each class in its own folder.")
        return self.labels

    def content(self, row: int) -> Stored:
        """Return an image as it is stored, or raise an error that names it."""
        with reading(f"{self.names[row]} in {self.source}", "image"):
            return self.read(row)

    @functools.cached_property
    def content_digest(self) -> Callable[[int], str]:
        """Return a function from a row to the hash of its image, which hashes each only once."""
        return self.digest_of or functools.cache(lambda row: digest(self.content(row)))

    @functools.cached_property
    def fingerprint(self) -> str:
        """Return a hash that changes with any image or label, but not with the files' paths."""
        running = digest(self.labels, *filter(None, self.rendering.choices))
        for row in range(len(self)):
            running = digest(running, self.content(row))
        return running


def labelled(
    source: str, names: Sequence[str], read: Callable[[int], Stored], labels: Iterable[object]
) -> Collection:
    """Return a collection sorted by class, which keeps the given order within each class."""
    numbers, classes = number_classes(labels)
    if len(numbers) != len(names):
        raise InputError(f"{source} has {len(names)} images but {len(numbers)} labels.")
    if not len(names):
        raise InputError(f"{source} holds no images.")
    return Collection(source, names, read, numbers, classes).take(numbers.argsort(kind="stable"))


def concatenate(parts: Sequence[Collection]) -> Collection:
    """Return one collection of all the parts. Their classes stay apart, even if names agree."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *map(len, parts)])

    def read(row: int) -> Stored:
        part = int(np.searchsorted(starts, row, side="right")) - 1
        return parts[part].read(row - int(starts[part]))

    labels, classes = None, tuple(name for part in parts for name in part.class_names)
    if all(part.labels is not None for part in parts):
        offsets = np.cumsum([0, *(len(part.class_names) for part in parts)])
        labels = np.concatenate([p.require_labels() + offsets[i] for i, p in enumerate(parts)])
    names = [name for part in parts for name in part.names]
    source = " and ".join(part.source for part in parts)
    return Collection(source, names, read, labels, classes, rendering=parts[0].rendering)
