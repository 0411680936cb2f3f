"""`ptn export`: a labelled pile as folders, a CSV, or Label Studio's pre-annotations."""

from pathlib import Path

from ptn_jax.errors import InputError, unknown
from ptn_jax.labeling.exports import current_labels, folders, label_studio
from ptn_jax.labeling.run_folder import certificate, label_files, publishing
from ptn_jax.labeling.run_folder.contents import Origin
from ptn_jax.labeling.run_folder.label_files import CSV, JSONL
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.system import published

FORMATS = ("folders", "imagefolder", "csv", "label-studio")


def export(
    model: Path,
    export_format: str,
    out: Path,
    *,
    images: Path | None = None,
    as_links: bool = False,
    min_confidence: float = 0,
    url_prefix: str | None = None,
) -> str:
    if export_format not in FORMATS:
        raise unknown("--format", export_format, FORMATS)
    if not 0 <= min_confidence <= 1:
        raise InputError(f"--min_confidence must be from 0 to 1, not {min_confidence}.")
    if out.resolve() in ((model / CSV).resolve(), (model / JSONL).resolve()):
        raise InputError(f"--out={out} is what is being exported. Choose another.")
    publishing.catch_up(model)
    record = RunRecord(model)
    if delivered := record.delivered():
        items, origin = current_labels.of_delivered(record, delivered), delivered.origin
    else:
        items, origin = current_labels.of_decisions_alone(record, images), Origin()
    items = [item for item in items if round(item.confidence, 6) >= min_confidence]
    if not items:
        raise InputError(f"No image has --min_confidence={min_confidence} or more.")
    piles = origin.piles(moved_to=images)
    if export_format == "csv":
        published.write(out, label_files.as_csv(items, label_files.FURTHER_COLUMNS))
    elif export_format == "label-studio":
        root = images or (Path(origin.pile) if origin.pile else None)
        label_studio.write(items, piles, root, out, url_prefix)
    elif piles:
        folders.write(
            items, piles, out, as_links=as_links, with_metadata=export_format == "imagefolder"
        )
    else:
        raise InputError(f"{model} does not say where its pile is. Give that as --images.")
    certified = delivered.certificate if delivered else None
    claim = certificate.claim_for(certified, items)
    if certified and not claim:
        claim = f"{model / certificate.NAME} is about other labels than these, and does not apply."
    return f"Exported {len(items):,} images to {out}. {claim}".strip()
