"""This module records what an encoder has learnt from, so that it is not scored on the same."""

import base64
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.data.collection import Collection
from ptn_jax.data.feature_files import Exposure

# Data sets have a few duplicates across classes, so only a larger share of shared images shows
# that a class was trained on.
_SHARE_OF_A_TRAINED_CLASS = 0.1


def _hashes(images: Collection) -> np.ndarray:
    """Return 64 bits of the hash of each image's file."""
    return np.array([int(images.content_digest(row)[:16], 16) for row in range(len(images))], "<u8")


def _names(images: Collection) -> set[str]:
    """Return the class names, except for short numbers, which each split may count from 0."""
    return {name for name in images.class_names if not (name.isdecimal() and len(name) < 5)}


class Learnt(NamedTuple):
    """These are the classes and images of an encoder's training. An image is a hash of its file.

    A checkpoint from before version 3 knows only a fingerprint of all its images together, and
    whether the validation classes were among them.
    """

    classes: frozenset[str] = frozenset()
    labelled_images: bytes = b""
    transfer_images: bytes = b""
    labelled_fingerprint: str | None = None
    transfer_fingerprint: str | None = None
    fused_validation: bool = False

    @classmethod
    def from_labels(cls, images: Collection) -> "Learnt":
        """Return the record of pre-training on these images."""
        return cls(frozenset(_names(images)), labelled_images=_hashes(images).tobytes())

    def after_transfer(self, images: Collection) -> "Learnt":
        """Return the record after a transfer on these images too."""
        return self._replace(transfer_images=self.transfer_images + _hashes(images).tobytes())

    def exposure(self, images: Collection, *, is_validation_split: bool = False) -> np.ndarray:
        """Return each image's `Exposure` to the encoder's training."""
        exposure = np.full(len(images), Exposure.NONE, np.int8)
        if self == Learnt():
            return exposure
        hashes = _hashes(images)
        is_transferred = np.isin(hashes, np.frombuffer(self.transfer_images, "<u8"))
        if self.transfer_fingerprint and self.transfer_fingerprint == images.fingerprint:
            is_transferred[:] = True
        exposure[is_transferred] = Exposure.TRANSFERRED_ON
        if images.labels is None:
            return exposure
        is_labelled = np.isin(hashes, np.frombuffer(self.labelled_images, "<u8"))
        if (self.fused_validation and is_validation_split) or (
            self.labelled_fingerprint and self.labelled_fingerprint == images.fingerprint
        ):
            is_labelled[:] = True
        for label, name in enumerate(images.class_names):
            members = images.labels == label
            shared = is_labelled[members].sum()
            if name in self.classes or shared > _SHARE_OF_A_TRAINED_CLASS * members.sum():
                exposure[members] = Exposure.TRAINED_CLASS
        return exposure

    def record(self) -> dict[str, Any]:
        """Return the record as JSON holds it."""
        return self._asdict() | {
            "classes": sorted(self.classes),
            "labelled_images": base64.b64encode(self.labelled_images).decode(),
            "transfer_images": base64.b64encode(self.transfer_images).decode(),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Learnt":
        """Return what `record` gave as JSON."""
        return cls(**record)._replace(
            classes=frozenset(record["classes"]),
            labelled_images=base64.b64decode(record["labelled_images"]),
            transfer_images=base64.b64decode(record["transfer_images"]),
        )
