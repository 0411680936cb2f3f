"""`ptn export`: a labelled pile as class folders, a CSV, or Label Studio's pre-annotations."""

import json
import os
import re
import unicodedata
import urllib.parse
from pathlib import Path

from ptn_jax.errors import InputError, reading, unknown
from ptn_jax.labeling.decisions.events import NONE_OF_THESE, SKIPPED, Event, replay
from ptn_jax.labeling.inputs import pictures
from ptn_jax.labeling.outputs import label_files
from ptn_jax.labeling.outputs.label_files import Record
from ptn_jax.system import files, paths
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import progress, warn

FORMATS = ("folders", "csv", "label-studio")
NO_CLASS_FOLDER = "_none of these"

_LOCAL_STORAGE = "/data/local-files/?d="
_UNSAFE = re.compile(r'[<>:"/\\|?*\x00-\x1f\ud800-\udfff]|^[. ]|[. ]$')
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # on Windows
_LONGEST_NAME = 200  # bytes

_is_label_studio = paths.starts_with(rb'\[\n\{"data": \{"image": .*"model_version": "ptn-jax"')


def _origin(model: Path) -> dict:
    if not (model / label_files.JSONL).is_file():
        raise InputError(
            f"--model={model} holds no labels. Give the --out of `ptn label`, or of a "
            "`ptn review` that was saved or stopped with Ctrl-C."
        )
    if not (model / label_files.ORIGIN).exists():  # version 1 has none
        return {"pile": None, "decisions": 0}
    with reading(model / label_files.ORIGIN, "JSON file"):
        return json.loads((model / label_files.ORIGIN).read_bytes())


def _with_later_decisions(records: list[Record], events: list[Event], taken_in: int) -> None:
    """A review that was killed has decisions that its labels don't show yet."""
    then, now = replay(events[:taken_in]), replay(events)
    decided = now.labels | (now.check.withheld if now.check else {})
    numbers = {name: number for number, name in then.names.items()} or now.given
    for record in records:
        number = decided.get(record.get("content", ""), SKIPPED)
        if number != SKIPPED:
            label = "" if number == NONE_OF_THESE else now.names[now.resolved(number)]
            record |= {"label": label, "confidence": 1.0, "decided_by": "person"}
        elif record["label"] in numbers:
            record["label"] = now.names.get(now.resolved(numbers[record["label"]]), record["label"])
    warn("The review's last decisions are included, but the model has not learned from them.")


def _safe_name(name: str) -> str:
    """One harmless part of a path, on any system."""
    safe = _UNSAFE.sub("_", name)
    safe = f"_{safe}" if _RESERVED.match(safe) else safe
    return safe.encode()[-_LONGEST_NAME:].decode(errors="ignore")


def _unused(name: str, taken: set[str], has_suffix: bool) -> str:
    """Some file systems tell names apart neither by case nor by how accents are composed."""
    stem, suffix = os.path.splitext(name) if has_suffix else (name, "")
    number = 1
    while (key := unicodedata.normalize("NFC", name).casefold()) in taken:
        number += 1
        name = f"{stem} ({number}){suffix}"
    taken.add(key)
    return name


def _write_folders(records: list[Record], pile: Path, out: Path, as_links: bool) -> None:
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(
            f"--out={out} exists, and nothing is written among your files. Name a new one."
        )
    if out.resolve().is_relative_to(pile.resolve()):
        raise InputError(f"--out={out} is inside the pile, whose images it would double.")
    by_name = {picture.name: picture for picture in pictures.pile("--images", pile).pictures}
    if as_links and any(picture.archive for picture in by_name.values()):
        raise InputError(f"--link can't point into the archive {pile}. Leave it out to copy.")
    used_folders = {NO_CLASS_FOLDER}
    folders = {
        label: _unused(_safe_name(label), used_folders, has_suffix=False)
        if label
        else NO_CLASS_FOLDER
        for label in sorted(
            {record["label"] for record in records}, key=lambda x: (_safe_name(x) != x, x)
        )
    }
    used_names: dict[str, set[str]] = {label: set() for label in folders}
    with files.atomic(out.absolute()) as draft, progress("exporting", len(records), "image") as bar:
        for folder in folders.values():
            (draft / folder).mkdir(parents=True)
        for record in records:
            picture, label = by_name.get(record["path"]), record["label"]
            with reading(f"{record['path']} in {pile}", "image"):
                stored = picture.read() if picture else b""
            if not picture or digest(stored) != record.get("content", digest(stored)):
                raise InputError(
                    f"{record['path']} in {pile} is gone, or has changed since it was labelled. "
                    "Label the pile again, or give its new place as --images."
                )
            name = _unused(
                _safe_name(picture.name.split("/")[-1]), used_names[label], has_suffix=True
            )
            if as_links:
                (draft / folders[label] / name).symlink_to(picture.location)
            else:
                (draft / folders[label] / name).write_bytes(stored)
            bar.update()
        if out.exists():
            out.rmdir()  # it is empty


def _local_storage(pile: Path | None) -> str:
    """Label Studio's address of the pile, if its document root is the folder that holds that."""
    if pile is None:
        return _LOCAL_STORAGE
    folder = pile.stem if pile.is_file() else pile.absolute().name  # an archive has to be unpacked
    return _LOCAL_STORAGE + urllib.parse.quote(os.fsencode(f"{folder}/"))


def _task(record: Record, prefix: str) -> dict:
    """For the tags <Image name="image" value="$image"/> and <Choices name="choice">."""
    choice = {
        "from_name": "choice",
        "to_name": "image",
        "type": "choices",
        "value": {"choices": [record["label"]]},
    }
    prediction = {
        "model_version": "ptn-jax",
        "score": record["confidence"],
        "result": [choice] if record["label"] else [],
    }
    address = prefix + urllib.parse.quote(os.fsencode(record["path"]))
    data = {"image": address, "path": record["path"], "decided_by": record["decided_by"]}
    return {"data": data, "predictions": [prediction]}


def export(
    model: Path,
    export_format: str,
    out: Path,
    *,
    events: list[Event],
    images: Path | None = None,
    as_links: bool = False,
    min_confidence: float = 0,
    url_prefix: str | None = None,
) -> str:
    if export_format not in FORMATS:
        raise unknown("--format", export_format, FORMATS)
    if not 0 <= min_confidence <= 1:
        raise InputError(f"--min_confidence must be from 0 to 1, not {min_confidence}.")
    origin = _origin(model)
    if out.resolve() in (
        (model / label_files.CSV).resolve(),
        (model / label_files.JSONL).resolve(),
    ):
        raise InputError(f"--out={out} is what is being exported. Choose another.")
    records = list(label_files.read_records(model))
    if (model / label_files.CSV).exists() and not paths.recognises(
        label_files.is_unedited, model / label_files.CSV
    ):
        warn(
            f"Your edits to {model / label_files.CSV} are not exported. "
            "Give a copy of it as --labeled."
        )
    if len(events) > origin["decisions"]:
        _with_later_decisions(records, events, origin["decisions"])
    records = [record for record in records if record["confidence"] >= min_confidence]
    if not records:
        raise InputError(f"No image has --min_confidence={min_confidence} or more.")
    pile = images or (origin["pile"] and Path(origin["pile"]))
    if export_format == "csv":
        paths.check_replaceable(out, label_files.is_csv)
        rows = ([r["path"], r["label"], f"{r['confidence']:.4f}", r["decided_by"]] for r in records)
        label_files.write_table(out, [*label_files.HEADER, "decided_by"], rows)
    elif export_format == "label-studio":
        paths.check_replaceable(out, _is_label_studio)
        prefix = url_prefix or _local_storage(pile)
        tasks = (json.dumps(_task(r, prefix)) for r in records)
        files.write_text(out, "[\n" + ",\n".join(tasks) + "\n]\n")
    elif pile:
        _write_folders(records, pile, out, as_links)
    else:
        raise InputError(f"{model} does not say where its pile is. Give that as --images.")
    return f"Exported {len(records):,} images to {out}."
