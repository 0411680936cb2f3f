"""`ptn export`: a labelled pile as folders, a CSV, or Label Studio's pre-annotations."""

from pathlib import Path

from ptn_jax.errors import InputError, unknown
from ptn_jax.labeling.decisions.events import NONE_OF_THESE, SKIPPED, Event, replay
from ptn_jax.labeling.exports import folders, label_studio
from ptn_jax.labeling.inputs import origin, pictures, written
from ptn_jax.labeling.inputs.written import JSONL, Record
from ptn_jax.labeling.run_folder import certificate, label_files
from ptn_jax.labeling.run_folder.label_files import CSV
from ptn_jax.labeling.run_folder.store import Store
from ptn_jax.system import paths
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import warn
from ptn_jax.system.prefetch import ahead

FORMATS = ("folders", "imagefolder", "csv", "label-studio")


def _with_later_decisions(records: list[Record], events: list[Event], taken_in: int) -> None:
    """A review that was killed has decisions that its labels don't show yet."""
    then, now = replay(events[:taken_in]), replay(events)
    now.take_answers(now.held)
    numbers = {name: number for number, name in then.names.items()} or now.given
    for record in records:
        content = record.get("content", "")
        number, guess = now.labels.get(content, SKIPPED), numbers.get(record["label"])
        if number != SKIPPED:
            label = "" if number == NONE_OF_THESE else now.names[now.resolved(number)]
            record |= {"label": label, "confidence": 1.0, "decided_by": "person"}
        elif guess is not None:
            record["label"] = now.names.get(now.resolved(guess), record["label"])
            if now.resolved(guess) in map(now.resolved, now.rejected.get(content, ())):
                record |= {"label": "", "confidence": 0.0, "decided_by": "model"}


def _records(model: Path, taken_in: int) -> list[Record]:
    records, events = list(written.records(model)), Store(model).events()
    if (model / CSV).exists() and not paths.recognises(label_files.is_unedited, model / CSV):
        warn(f"Your edits to {model / CSV} are not exported. Give a copy of it as --labeled.")
    if any(
        event["kind"] in ("label", "answers", "held", "rename", "undo")
        for event in events[taken_in:]
    ):
        warn("The review's last decisions are included, but the model has not learned from them.")
    if events:  # even labels that took them all in may, from version 1, have a rejected class
        _with_later_decisions(records, events, taken_in)
    return records


def _decided_records(model: Path, images: Path | None) -> list[Record]:
    """Return a person's decisions on the images, from a review that has written no labels."""
    decisions = replay(Store(model).events())
    decisions.take_answers(decisions.held)
    if not decisions.labels:
        raise InputError(
            f"--model={model} holds no labels. Give the --out of `ptn label` or `ptn review`."
        )
    if images is None:
        raise InputError(
            f"The review in {model} has decisions, but has not written its labels. Give its pile "
            "as --images to export those decisions, or run `ptn review` again to label the rest."
        )

    def content_of(picture: pictures.Picture) -> str:
        try:
            return digest(picture.read())
        except Exception:  # a review skips a file that can't be read, so it has no decision
            return ""

    listed, records = pictures.pile("--images", images).pictures, []
    for picture, content in zip(listed, ahead(content_of, listed), strict=True):
        if (number := decisions.labels.get(content, SKIPPED)) != SKIPPED:
            label = "" if number == NONE_OF_THESE else decisions.names[decisions.resolved(number)]
            record = {"path": picture.name, "label": label, "content": content}
            records.append(record | {"confidence": 1.0, "decided_by": "person"})
    if not records:
        raise InputError(f"The review in {model} has no decision on an image of --images={images}.")
    warn(f"{model} has no labels of the model yet, so only a person's decisions are exported.")
    return records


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
    source = origin.read(model)
    has_labels = (model / JSONL).is_file()
    records = _records(model, source.decisions) if has_labels else _decided_records(model, images)
    records = [r for r in records if r["confidence"] >= min_confidence]
    if not records:
        raise InputError(f"No image has --min_confidence={min_confidence} or more.")
    root = images or (Path(source.pile) if source.pile else None)
    piles = [root / part for part in source.parts] or [root] if root else []
    rows = [[r["path"], r["label"], f"{r['confidence']:.4f}", r["decided_by"]] for r in records]
    if export_format == "csv":
        paths.check_replaceable(out, label_files.is_csv)
        label_files.write_table(out, [*label_files.HEADER, "decided_by"], rows)
    elif export_format == "label-studio":
        label_studio.write(records, piles, root, out, url_prefix)
    elif piles:
        folders.write(records, piles, out, as_links, with_metadata=export_format == "imagefolder")
    else:
        raise InputError(f"{model} does not say where its pile is. Give that as --images.")
    claim = certificate.claim_for(model, rows)
    if not claim and (model / certificate.NAME).exists():
        claim = f"{model / certificate.NAME} is about other labels than these, and does not apply."
    return f"Exported {len(records):,} images to {out}. {claim}".strip()
