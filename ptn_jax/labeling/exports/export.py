"""`ptn export` writes a run's labels, or those of `ptn predict`, in another tool's format."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

from ptn_jax.data import text
from ptn_jax.errors import InputError, counted, unknown
from ptn_jax.labeling.exports import coco, counts, folders, label_studio, megadetector, yolo
from ptn_jax.labeling.exports import source as sources
from ptn_jax.labeling.exports.source import ExportSource
from ptn_jax.labeling.run_folder import certificate, label_files
from ptn_jax.labeling.run_folder.label_files import CSV, JSONL
from ptn_jax.system import published

_PLAIN_WRITERS = {
    "coco": coco.write,
    "yolo": yolo.write,
    "megadetector": megadetector.write,
    "counts": counts.write,
}
FORMATS = ("folders", "imagefolder", "csv", "label-studio", *_PLAIN_WRITERS)


class ExportFlags(NamedTuple):
    """These are the optional flags of `ptn export`."""

    images: Path | None = None
    boxes: Path | None = None
    encoding: str | None = None
    as_links: bool = False
    min_confidence: float = 0
    url_prefix: str | None = None


def _write(source: ExportSource, export_format: str, out: Path, flags: ExportFlags) -> int:
    """Write the export, and return how many of the rows it holds."""
    if export_format == "csv":
        published.write(out, label_files.as_csv(source.items, label_files.FURTHER_COLUMNS))
    elif export_format == "label-studio":
        label_studio.write(source.items, source.piles, source.root, out, flags.url_prefix)
    elif export_format in _PLAIN_WRITERS:
        return _PLAIN_WRITERS[export_format](source, out)
    else:
        with_metadata = export_format == "imagefolder"
        folders.write(source, out, as_links=flags.as_links, with_metadata=with_metadata)
    return len(source.items)


def export(model: Path, export_format: str, out: Path, flags: ExportFlags = ExportFlags()) -> str:  # noqa: B008
    """Export the labels in `model`, and return a summary with any claim that holds for them."""
    if export_format not in FORMATS:
        raise unknown("--format", export_format, FORMATS)
    if not 0 <= flags.min_confidence <= 1:
        raise InputError(f"--min_confidence must be from 0 to 1, not {flags.min_confidence}.")
    text.check_encoding(flags.encoding)
    source = sources.of(model, flags.images, flags.boxes, flags.encoding)
    inputs = [model, model / CSV, model / JSONL, *filter(None, [source.boxes])]
    if out.resolve() in [path.resolve() for path in inputs]:
        raise InputError(f"--out={out} is what is being exported. Choose another.")
    noun = "box" if any(item.box for item in source.items) else "image"
    items = [item for item in source.items if round(item.confidence, 6) >= flags.min_confidence]
    if not items:
        raise InputError(
            f"No {noun} of {model} has --min_confidence={flags.min_confidence} or more."
        )
    count = _write(dataclasses.replace(source, items=items), export_format, out, flags)
    sentences = [f"Exported {counted(count, noun)} to {out if out.name else out.resolve()}."]
    if count < len(items):
        sentences.append(f"{len(items) - count:,} more are of no class, and get no label there.")
    if source.certificate:
        sentences.append(
            certificate.claim_for(source.certificate, items)
            or f"{model / certificate.NAME} is about other labels than these, and does not apply."
        )
    return " ".join(sentences)
