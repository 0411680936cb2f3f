"""This module keeps episodes away from what the encoder has learnt from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.data.feature_files import Exposure
from ptn_jax.errors import InputError, first_few
from ptn_jax.system.messages import say

_ON_PURPOSE = "To score on them on purpose, give --allow_overlap."


class Overlap(NamedTuple):
    """This holds each row's `Exposure` to the encoder's training, and whether that is allowed."""

    source: str
    exposure: np.ndarray
    labels: np.ndarray | None
    class_names: Sequence[str]
    is_allowed: bool

    def _trained_classes(self, rows: Any) -> list[str]:
        """Return the names of the classes in these rows that the encoder was trained on."""
        if self.labels is None:
            return []
        labels = self.labels[rows][self.exposure[rows] == Exposure.TRAINED_CLASS]
        return [self.class_names[label] for label in np.unique(labels[labels >= 0])]

    def refuse_trained_classes(self, rows: Any = slice(None)) -> None:
        """Raise if any of these rows is of a class that the encoder was trained on."""
        if not self.is_allowed and (classes := self._trained_classes(rows)):
            raise InputError(
                f"The encoder was pre-trained on {len(classes)} of the classes in {self.source} "
                f"({first_few(classes, 3)}), so they are not novel, and a score would flatter it. "
                "Use the test split, or for the validation classes pre-train with "
                f"--config.pretrain.fuse_validation=false. {_ON_PURPOSE}"
            )

    def refuse_in(self, rows: np.ndarray, episodes_name: str) -> None:
        """Raise if fixed episodes use anything that the encoder has learnt from."""
        rows = np.unique(rows)
        self.refuse_trained_classes(rows)
        if not self.is_allowed and (count := np.count_nonzero(self.exposure[rows])):
            raise InputError(
                f"{episodes_name} uses {count:,} images that the encoder was trained on. Draw new "
                f"episodes, which leave them out. {_ON_PURPOSE}"
            )

    def left_out(self) -> np.ndarray:
        """Return the mask of the rows that drawn episodes must not use, and say how many."""
        self.refuse_trained_classes()
        is_left_out = (self.exposure == Exposure.TRANSFERRED_ON) & (not self.is_allowed)
        if is_left_out.all():
            raise InputError(
                f"The encoder was transferred on every image of {self.source}, so none is left to "
                f"score it on. Transfer on a part, as with --share=0.25. {_ON_PURPOSE}"
            )
        if is_left_out.any():
            say(f"Episodes leave out the {is_left_out.sum():,} images of the encoder's transfer.")
        return is_left_out

    def record(self, rows: np.ndarray) -> dict[str, Any]:
        """Return what the results say of the overlap, for the rows that the episodes used."""
        rows = np.unique(rows)
        return {
            "allowed": self.is_allowed,
            "trained_classes": self._trained_classes(rows),
            "transferred_images": int((self.exposure[rows] == Exposure.TRANSFERRED_ON).sum()),
        }
