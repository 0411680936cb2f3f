"""What the last run's files tell of images for which a review's log has too little."""

import contextlib
import functools
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.labeling.embedding.loading import Loader
from ptn_jax.labeling.embedding.view_table import ViewTable
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.inputs import written
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.model.predictor import Predictor
from ptn_jax.labeling.run_folder import saved_model
from ptn_jax.methods.adaptive import views

_ROUNDING = 2e-4  # of a cosine: the views are in float16, and may have been made in bfloat16


class LastRun:
    def __init__(self, out: Path, workload: Workload) -> None:
        self._out, self._workload = out, workload

    @functools.cached_property
    def records(self) -> dict[str, written.Record]:
        """By content."""
        with contextlib.suppress(InputError):
            return {own["content"]: own for own in written.records(self._out) if "content" in own}
        return {}

    def classes_of(self, pictures: Sequence[Picture]) -> dict[str, str]:
        """By name, the class given to each picture that the saved model holds a view of."""
        try:
            model = saved_model.load(self._out)
        except InputError:
            return {}
        if not pictures or not isinstance(model.predictor, Predictor):
            return {}
        loader = Loader(model.encoder, model.rendering, self._workload.table.loader.cache)
        table, found = ViewTable(loader, len(pictures)), {}
        embedded = table.add(pictures, "comparing with the last run")
        landmarks = model.predictor.first_views.astype(np.float32)
        landmarks /= np.linalg.norm(landmarks, axis=1, keepdims=True).clip(1e-9)
        for picture, row in zip(embedded.pictures, embedded.rows, strict=True):
            cosines = landmarks @ views.normalized(table.views[row, 0])
            if cosines.max() > 1 - _ROUNDING:
                label = model.predictor.labels[cosines.argmax()]
                found[picture.name] = model.classes[label] if label >= 0 else ""
        return found

    def same_images(self, gone: Collection[str], candidates: Collection[str]) -> dict[str, str]:
        """Files that are new, at the paths of those that have gone, and look the same."""
        work, contents = self._workload, list(self._workload.table.row_of)
        by_path = {self.records[own]["path"]: own for own in gone if own in self.records}
        files = [
            (picture, contents[row])
            for picture, row in zip(work.pile.pictures, work.pile.rows, strict=True)
            if picture.name in by_path
            and contents[row] in candidates
            and contents[row] not in self.records
        ]
        classes = self.classes_of([picture for picture, _ in files]) if files else {}
        return {
            content: by_path[picture.name]
            for picture, content in files
            if classes.get(picture.name) in (self.records[by_path[picture.name]]["label"], "")
        }
