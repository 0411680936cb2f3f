"""This module reads the folders of earlier releases, which kept a run's state in several files.

Only the record calls it, and only until it has converted the folder.
"""

import contextlib
import json
from pathlib import Path

from ptn_jax.encoders import pretrained
from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.run_folder import certificate, earlier_labels, label_files, saved_model
from ptn_jax.labeling.run_folder.contents import Delivered, LabelledItem, Origin, Settings
from ptn_jax.labeling.run_folder.earlier_events import migrated as events
from ptn_jax.system import paths

__all__ = ["ORIGIN", "events", "keep_labels_for_copies", "labels", "settings"]

ORIGIN = Path("model", "origin.json")
_LAST_VERSION_OF_ORIGIN = 2

is_origin = paths.starts_with(rb'\{"version": \d+, "pile": ')


def settings(out: Path, *, has_review: bool) -> Settings:
    """Return the settings that a saved model shows, or else that release's default for a review."""
    with contextlib.suppress(InputError):  # A damaged model must not keep the decisions locked in.
        model = saved_model.load(out / saved_model.PLACE)
        return Settings(
            encoder=model.encoder.source,
            weights=saved_model.weights_hash(model.encoder),
            image_size=model.encoder.image_size,
            transfer=True if model.perturbations else None,
            bands=model.rendering.bands,
            pixel_range=model.rendering.pixel_range,
        )
    return Settings(encoder=pretrained.DINOV2 if has_review else None)


def _text(path: Path) -> str | None:
    with contextlib.suppress(OSError, ValueError):
        return path.read_bytes().decode()
    return None


def _origin(out: Path) -> tuple[Origin, int]:
    """Return where the pile was, and how many events the labels reflect, if that was noted."""
    if not paths.recognises(is_origin, out / ORIGIN):
        return Origin(), 0
    with reading(out / ORIGIN, "JSON file"):
        fields = json.loads((out / ORIGIN).read_bytes())
        if fields.pop("version") > _LAST_VERSION_OF_ORIGIN:
            raise InputError(f"{out / ORIGIN} was written by a newer ptn-jax. Upgrade to open it.")
        reflected = fields.pop("decisions")
        return Origin(**fields), reflected


def labels(out: Path) -> tuple[Delivered, list[LabelledItem]] | None:
    """Return the labels of `labels.jsonl`, with what was delivered beside them, if it is ours."""
    if not paths.recognises(label_files.is_jsonl, out / label_files.JSONL):
        return None
    classes, items = label_files.read_jsonl(out / label_files.JSONL)
    is_certified = paths.recognises(certificate.is_ours, out / certificate.NAME)
    certified = _text(out / certificate.NAME) if is_certified else None
    return Delivered(classes, *_origin(out), certified, _text(out / "report.html")), items


def keep_labels_for_copies(out: Path) -> None:
    """Add the present labels to the earlier ones, since a copy of them may yet be corrected."""
    if present := labels(out):
        earlier_labels.keep(out, present[1])
