"""This module reads `--features`: views that `ptn embed` has made, perhaps on a pod."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptn_jax.data import feature_files
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders import pretrained
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError, reading


class ReadyViews(NamedTuple):
    """These are the views in a file of `ptn embed`, and how they were made."""

    path: Path
    views: np.ndarray  # which stay on disk
    row_of: dict[str, int]  # by content
    fingerprint: str  # of the encoder, at this size
    source: str  # the encoder's name or folder
    image_size: int
    rendering: Rendering

    def of(self, content: str) -> np.ndarray | None:
        """Return the views of the image that has this hash, or None if the file lacks it."""
        return self.views[self.row_of[content]] if content in self.row_of else None

    def check(self, encoder: Encoder, wanted: Rendering) -> None:
        """Refuse other settings than the file's, since images that it lacks are embedded here."""
        if encoder.fingerprint != self.fingerprint:
            raise InputError(
                f"--features={self.path} was made by another encoder, or at another size "
                f"({self.image_size} px). Give the --encoder that `ptn embed` had."
            )
        pairs = zip(wanted.choices, self.rendering.choices, strict=True)
        if any(asked not in (None, used) for asked, used in pairs):
            raise InputError(
                f"--features={self.path} was made with other --bands or another --pixel_range. "
                "Leave those flags out, or embed again with them."
            )


def read(path: Path) -> ReadyViews:
    """Open a file of `ptn embed --whole_frame`, and leave its views on the disk."""
    arrays = feature_files.load_arrays(path, skip=("features", "views", "paths"))
    with reading(path, "feature file"):
        origin = json.loads(arrays["origin"].item()) if "origin" in arrays else {}
        if not origin.get("whole_frame"):
            raise InputError(
                f"--features={path} has no views of whole frames. "
                "Make it with `ptn embed --whole_frame`."
            )
        views, contents = feature_files.mapped(path, "views"), arrays["contents"].tolist()
        if views.ndim != 3 or len(views) != len(contents):
            raise InputError(f"--features={path} has views that don't match its images.")
        return ReadyViews(
            path=path,
            views=views,
            row_of={content: row for row, content in enumerate(contents)},
            fingerprint=origin["encoder"],
            source=origin.get("source") or pretrained.DINOV2,  # the default of files that don't say
            image_size=origin["image_size"],
            rendering=Rendering.from_record(origin["rendering"]),
        )
