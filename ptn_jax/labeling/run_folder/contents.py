"""These types are what a run's record holds, beside its log of decisions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ptn_jax.data import boxes
from ptn_jax.data.boxes import Box

PERSON, MODEL = "person", "model"


class Settings(NamedTuple):
    """These are the flags that a later start on the same folder inherits."""

    encoder: str | None = None  # It is a name on Hugging Face, or an absolute path.
    weights: str | None = None  # This hash tells the encoder from any other.
    image_size: int | None = None
    prior: Any = None
    transfer: bool | None = None
    bands: Sequence[int] | None = None
    pixel_range: Sequence[float] | str | None = None
    descriptions: Mapping[str, str] | None = None  # These are the classes of `--classes`.
    boxes: str | None = None  # It is an absolute path.
    min_box_confidence: float | None = None


class Origin(NamedTuple):
    """This says where the labelled images and their examples were."""

    pile: str | None = None
    parts: Sequence[str] = ()  # If there were several piles, these are their places inside `pile`.
    labeled: Sequence[str] = ()
    layout: Sequence[Any] = ()  # These are the flags that the examples were read with.

    def piles(self, moved_to: Path | None = None) -> list[Path]:
        """Return the paths that were given as `--unlabeled`, or where they are after a move."""
        root = moved_to or (Path(self.pile) if self.pile else None)
        return ([root / part for part in self.parts] or [root]) if root else []


class LabelledItem(NamedTuple):
    """This is one row of the delivered labels."""

    path: str
    label: str  # It is empty for "none of these".
    confidence: float
    decided_by: str
    content: str  # This is the picture's hash, or empty if the labels' release noted none.
    none_of_these: float = 0.0
    probabilities: bytes = b""  # There is a float32 for each class.
    box: Box | None = None

    @property
    def name(self) -> str:
        """Return the path, and any box's corners, which tell it from the other rows."""
        return boxes.name_of(self.path, self.box)


class Delivered(NamedTuple):
    """This is all that was delivered at one moment, apart from the rows and the model."""

    classes: Sequence[str]
    origin: Origin
    events: int  # The labels reflect this many of the log's events.
    certificate: str | None = None
    report: str | None = None
    suspects: Sequence[Sequence[str]] | None = None
