"""This module labels new images with a saved model, for `ptn predict`."""

import contextlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptn_jax.data import left_out, text
from ptn_jax.data.left_out import Remark
from ptn_jax.errors import InputError, counted
from ptn_jax.labeling.embedding import augmentations, loading, workload
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.embedding.view_table import Embedded, ViewTable
from ptn_jax.labeling.inputs import detections, pictures, summary
from ptn_jax.labeling.inputs.detections import BoxFlags
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.model import diagnosis
from ptn_jax.labeling.model.solver import hedge
from ptn_jax.labeling.run_folder import label_files, publishing
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.labeling.run_folder.saved_model import SavedModel
from ptn_jax.labeling.run_folder.version_1_predictor import Version1Predictor
from ptn_jax.system import paths, published
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import progress, warn


class Prediction(NamedTuple):
    """This has a row for each picture that could be used."""

    embedded: Embedded
    contents: list[str]
    probabilities: np.ndarray
    none_of_these: np.ndarray


def _by_version_1(
    model: SavedModel, predictor: Version1Predictor, listed: list[Picture], flag: str
) -> Prediction:
    from ptn_jax.encoders.embedding import Embedder  # JAX is slow to import.

    if listed[0].box:
        raise InputError("--model is from the first release, which had no --boxes. Label again.")
    embedder, usable, contents, skipped, parts = Embedder(model.encoder), [], [], [], []
    with progress("embedding", len(listed), "image") as bar:
        for start in range(0, len(listed), embedder.batch):
            batch = []
            for picture in listed[start : start + embedder.batch]:
                bar.update()
                try:
                    batch.append(
                        predictor.pixels_of(stored := picture.read(), model.encoder.image_size)
                    )
                except Exception as error:  # An archive's damaged member can raise nearly anything.
                    skipped.append(Remark(picture.name, pictures.reason_for(error)))
                    continue
                usable.append(picture)
                contents.append(digest(stored))
            if batch:
                parts.append(predictor.predict(embedder(np.array(batch))))
    embedded = Embedded(usable, np.arange(len(usable)), skipped, notes=[])
    workload.require_pictures(flag, embedded)
    return Prediction(embedded, contents, np.vstack(parts), np.zeros(len(usable)))


def predict_pictures(
    model: SavedModel, listed: list[Picture], flag: str, *, uses_cache: bool = True
) -> Prediction:
    """Return the model's probabilities for those of some pictures that can be read."""
    if isinstance(model.predictor, Version1Predictor):
        return _by_version_1(model, model.predictor, listed, flag)
    rendering = workload.surveying(model.rendering, listed, [])
    with contextlib.closing(FeatureCache(is_used=uses_cache)) as cache:
        table = ViewTable(loading.Loader(model.encoder, rendering, cache), len(listed))
        embedded = table.add(listed)
        workload.require_pictures(flag, embedded)
        augmented = [table.views, *augmentations.perturbed_views(table, model.perturbations)]
    probabilities, none_of_these = model.predictor.predict_together(augmented, model.recipe)
    contents, rows = list(table.row_of), embedded.rows
    hedged = hedge(probabilities, none_of_these)
    return Prediction(embedded, [contents[row] for row in rows], hedged[rows], none_of_these[rows])


def predict(
    model_folder: Path, images: Path, out: Path, boxes: BoxFlags | None, encoding: str | None
) -> str:
    """Write the labels of a pile as a CSV or as JSON Lines, and return a summary."""
    text.check_encoding(encoding)
    as_jsonl = out.suffix.lower() == ".jsonl"
    is_ours = label_files.is_jsonl if as_jsonl else lambda path: bool(label_files.read_csv(path))
    paths.check_replaceable(out, is_ours)
    pile, model = pictures.pile("--images", images, encoding), publishing.model_in(model_folder)
    if boxes:
        pile = detections.pile_of_boxes(boxes, pile, encoding)
    elif (record := RunRecord(model_folder)).is_on_disk() and record.settings().boxes:
        warn(f"The model in {model_folder} labels boxes, and gets whole images. Give --boxes.")
    summary.of_pile(pile, str(images))
    embedded, contents, probabilities, none_of_these = predict_pictures(
        model, pile.pictures, "--images"
    )
    by_person = np.zeros(len(contents), bool)
    items = list(
        label_files.items_of(
            embedded.pictures, contents, model.classes, probabilities, none_of_these, by_person
        )
    )
    lines = (
        label_files.jsonl_lines(items, model.classes) if as_jsonl else [label_files.as_csv(items)]
    )
    published.write(out, lines)
    outliers = [
        Remark(items[row].name, "it may fit no class, so its confidence is low")
        for row in np.flatnonzero(none_of_these > diagnosis.LIKELY_NONE).tolist()
    ]
    noun = "box" if boxes else "image"
    left_out.report(embedded.skipped, "the pile", noun)
    workload.warn_of_notes(embedded.notes + outliers)
    flagged = f", of which {len(outliers):,} may fit no class" if outliers else ""
    return (
        f"Labelled {counted(len(items), noun)}{flagged}. "
        f"{label_files.class_sizes(items, model.classes)} The labels are in {out}."
    )
