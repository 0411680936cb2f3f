"""This module derives a folder's files from its record, and protects those a person has edited."""

import contextlib
import hashlib
from pathlib import Path

from ptn_jax.data.tables import text_tables
from ptn_jax.errors import InputError
from ptn_jax.labeling.run_folder import certificate, label_files, migration, saved_model, suspects
from ptn_jax.labeling.run_folder.contents import Delivered, LabelledItem
from ptn_jax.labeling.run_folder.label_files import CSV, JSONL
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.system import files, paths
from ptn_jax.system.messages import say

REPORT, LOCK = "report.html", ".lock"
WAITING_MODELS = ".waiting-{}.npz"  # A new model has such a name until the record has its labels.

_EDITABLE = (JSONL, CSV, suspects.NAME)
_is_report = paths.starts_with(rb"\s*<!DOCTYPE html>.*<title>[\d,]+ labelled images</title>")


def _hash(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def present_hashes(out: Path) -> dict[str, str]:
    """Return the hash of each file in a folder that a person might edit, by name."""
    return {name: _hash(out / name) for name in _EDITABLE if (out / name).is_file()}


def is_unedited(record: RunRecord, path: Path) -> bool:
    """Return whether a derived file is as it was written, or at least has the record's labels."""
    if record.file_hashes().get(path.name) == _hash(path):
        return True

    def pairs(items: list[LabelledItem] | None) -> list[tuple[str, str]]:
        return [(item.name, item.label) for item in items or []]

    recorded = pairs(list(record.items()))
    if path.name == suspects.NAME:
        return suspects.has_labels(path, dict(recorded))
    items = label_files.read_csv(path) if path.name == CSV else label_files.read_jsonl(path)[1]
    return bool(recorded) and pairs(items) == recorded


def check_replaceable(record: RunRecord) -> None:
    """Refuse a folder in which a user's own files, or their edits to ours, would be replaced."""
    for name in _EDITABLE:
        paths.check_replaceable(record.out / name, lambda path: is_unedited(record, path))
    paths.check_replaceable(record.out / REPORT, _is_report)
    paths.check_replaceable(record.out / certificate.NAME, certificate.is_ours)
    paths.check_replaceable(record.out / saved_model.PLACE, saved_model.is_ours)


def _write_files(folder: Path, record: RunRecord, delivered: Delivered) -> None:
    columns = label_files.FURTHER_COLUMNS if delivered.events else label_files.FURTHER_COLUMNS[1:]
    files.write_pieces(folder / CSV, [label_files.as_csv(list(record.items()), columns)])
    lines = label_files.jsonl_lines(record.items(with_probabilities=True), delivered.classes)
    files.write_pieces(folder / JSONL, lines)
    for name, text in ((REPORT, delivered.report), (certificate.NAME, delivered.certificate)):
        if text is not None:
            files.write_text(folder / name, text)
    if delivered.suspects is not None:
        table = text_tables.as_csv([suspects.header(delivered.suspects), *delivered.suspects])
        files.write_pieces(folder / suspects.NAME, [table])


def publish(record: RunRecord) -> None:
    """Write the labels, the report and any certificate from the record, beside its model.

    This may be stopped at any point and run again. The caller holds the folder's lock.
    """
    out, delivered = record.out, record.delivered()
    assert delivered is not None
    models = (out / saved_model.PLACE).parent
    with files.together(out) as draft:
        _write_files(draft, record, delivered)
        hashes = present_hashes(draft)
        check_replaceable(record)
        certificate.retire(out, successor=delivered.certificate)
        if (name := record.waiting_model()) and (models / name).exists():
            with files.writing(models):
                (models / name).replace(out / saved_model.PLACE)
    if delivered.suspects is None:
        files.remove(out / suspects.NAME)
    record.note_published(hashes)
    for abandoned in models.glob(WAITING_MODELS.format("*")):
        files.remove(abandoned)
    if paths.recognises(migration.is_origin, out / migration.ORIGIN):
        files.remove(out / migration.ORIGIN)  # The record has all that it said.


def _is_behind(record: RunRecord) -> bool:
    if not (record.is_on_disk() and (delivered := record.delivered())):
        return False
    texts = {
        CSV: True,
        JSONL: True,
        REPORT: delivered.report,
        certificate.NAME: delivered.certificate,
    }
    is_missing = any(text and not (record.out / name).exists() for name, text in texts.items())
    return is_missing or bool(record.waiting_model())


def catch_up(out: Path) -> None:
    """Write a folder's files again, if a run was stopped half way through them or one is missing.

    A folder that is in use, read-only or edited is left as it is, for the command to deal with.
    """
    record = RunRecord(out)
    with contextlib.suppress(InputError):
        if _is_behind(record):
            with files.exclusive(out, out / LOCK):
                publish(record)
            say(f"The files in {out} were incomplete, and have been written again from its record.")


def model_in(place: Path) -> saved_model.SavedModel:
    """Return the model that goes with a run's labels, from its folder, `model` folder or file."""
    for out in (place, place.parent, place.parent.parent):
        if place in (out, (out / saved_model.PLACE).parent, out / saved_model.PLACE):
            catch_up(out)
            record = RunRecord(out)
            if record.is_on_disk() and (name := record.waiting_model()):
                waiting = (out / saved_model.PLACE).with_name(name)
                return saved_model.load(waiting if waiting.exists() else place)
    return saved_model.load(place)
