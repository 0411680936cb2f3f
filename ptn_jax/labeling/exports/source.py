"""This module gathers what an export needs, from a run's folder or a file of `ptn predict`."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

from ptn_jax.data import boxes, label_rows
from ptn_jax.data.annotations import any_file
from ptn_jax.data.boxes import Frame
from ptn_jax.data.collection import number_classes
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.data.label_rows import FileChoices, LabelRow
from ptn_jax.data.trees.folders import DISK
from ptn_jax.errors import InputError
from ptn_jax.labeling.exports import current_labels
from ptn_jax.labeling.inputs import pictures
from ptn_jax.labeling.inputs.labeled_files import Layout
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.run_folder import label_files, publishing
from ptn_jax.labeling.run_folder.contents import MODEL, LabelledItem, Origin
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.system import paths
from ptn_jax.system.messages import warn


@dataclasses.dataclass(frozen=True)
class ExportSource:
    """This holds the rows to export, and says where their images and their boxes came from."""

    model: Path
    items: list[LabelledItem]
    piles: list[Path]  # It is empty if nobody has said where the images are.
    encoding: str | None
    boxes: Path | None
    rendering: Rendering = dataclasses.field(default_factory=Rendering)
    certificate: str | None = None
    known_classes: Sequence[str] = ()  # These are the model's, though some may have no row.

    @property
    def classes(self) -> tuple[str, ...]:
        """Return the model's classes in order, or just the rows' if those have changed since."""
        in_use = {item.label for item in self.items} - {""}
        return number_classes(self.known_classes if in_use <= {*self.known_classes} else in_use)[1]

    @property
    def root(self) -> Path | None:
        """Return the place that the rows' paths start from, if it is known."""
        return pictures.common_folder(self.piles) if self.piles else None

    @functools.cached_property
    def images(self) -> dict[str, Picture]:
        """Return the pile's whole images by path, or raise if its place is not known."""
        if not self.piles:
            raise InputError(f"{self.model} does not say where its pile is. Give that as --images.")
        if gone := [pile for pile in self.piles if not pile.exists()]:
            raise InputError(f"The pile {gone[0]} does not exist. Give its new place as --images.")
        return {p.path: p for p in pictures.piles("--images", self.piles, self.encoding).pictures}

    def require_boxes(self, export_format: str) -> None:
        """Raise unless the rows are boxes."""
        if not any(item.box for item in self.items):
            raise InputError(
                f"--format={export_format} is for boxes, and {self.model} has the labels of whole "
                "images. Label with --boxes, or choose another format."
            )


def _item_of(table: Path, row: LabelRow, detection: LabelRow) -> LabelledItem:
    """Return a row of a table that `ptn predict` wrote, and that a person may have edited."""
    box = None
    try:
        confidence = float(str(row.confidence).replace(",", ".").rstrip("% ") or 1)
        if detection.box:
            width, height = map(int, detection.box.image_size or ())
            box = boxes.placed(detection.box, Frame(width, height), detection.label).box
            if box is None:
                raise ValueError
    except ValueError:
        raise InputError(
            f"{table}, line {row.line} is not as `ptn predict` writes a row: it needs a "
            "confidence, and a box needs its corners and its image's size."
        ) from None
    confidence /= 100 if "%" in str(row.confidence) else 1
    return LabelledItem(row.path, row.label, confidence, row.decided_by or MODEL, "", box=box)


def _predicted(path: Path, encoding: str | None) -> tuple[list[str], list[LabelledItem]]:
    """Return the classes, if a file of `ptn predict` names them all, and its rows."""
    if paths.recognises(label_files.is_jsonl, path):
        return label_files.read_jsonl(path)
    if path.suffix.lower() == ".npz":
        raise InputError(f"--model={path} has no labels. Give the --out folder that holds it.")
    choices = FileChoices(label_column="label", encoding=encoding, is_our_own=True)
    raw = DISK.read(str(path), label_rows.MAX_BYTES + 1)
    file = any_file.read(str(path), raw, lambda stated: None, choices)
    if count := sum(bool(row.why_none) for row in file.rows) + sum(file.further_rows.values()):
        warn(f"{count:,} rows of {path} have no class, and are left out.")
    detections = {}
    if any(row.box for row in file.rows):  # Read as boxes, it gives the detector's own classes.
        as_boxes = any_file.read(
            str(path), raw, lambda stated: None, choices._replace(wants_boxes=True)
        )
        detections = {row.line: row for row in as_boxes.rows}
    rows = [row for row in file.rows if not row.why_none]
    return [], [_item_of(path, row, detections.get(row.line, row)) for row in rows]


def of(
    model: Path, images: Path | None, box_file: Path | None, encoding: str | None
) -> ExportSource:
    """Return the labels in `--model`. The other flags replace what a run has recorded."""
    pictures.check_exists("--model", model)
    if model.is_file():
        classes, items = _predicted(model, encoding)
        piles = [images] if images else []
        return ExportSource(model, items, piles, encoding, box_file, known_classes=classes)
    publishing.catch_up(model)
    record = RunRecord(model)
    settings, delivered = record.settings(), record.delivered()
    origin = delivered.origin if delivered else Origin()
    encoding = encoding or Layout(*origin.layout).encoding
    box_file = box_file or (Path(settings.boxes) if settings.boxes else None)
    if delivered:
        items = current_labels.of_delivered(record, delivered)
    else:
        items = current_labels.of_decisions_alone(record, images, box_file, encoding)
    return ExportSource(
        model=model,
        items=items,
        piles=origin.piles(moved_to=images),
        encoding=encoding,
        boxes=box_file,
        rendering=Rendering.from_record(settings._asdict() | {"pile_ranges": {}}),
        certificate=delivered.certificate if delivered else None,
        known_classes=delivered.classes if delivered else (),
    )
