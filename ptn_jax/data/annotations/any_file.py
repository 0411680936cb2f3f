"""This module tells the form of a file of labels or boxes from its content, and reads it."""

import io
from typing import Any

from ptn_jax.data import label_rows, signatures, text
from ptn_jax.data.annotations import coco, json_objects, megadetector, xml_files
from ptn_jax.data.label_rows import FileChoices, LabelFile
from ptn_jax.data.tables import json_tables, label_studio, label_tables, workbooks
from ptn_jax.data.tables.table import Locate
from ptn_jax.data.trees import parquet
from ptn_jax.errors import InputError, brief, reading

_CHARACTERS_PROBED = 4096


def _of_documents(source: str, content: str, locate: Locate, choices: FileChoices) -> LabelFile:
    documents = json_tables.documents(source, content)
    whole: Any = documents[0] if len(documents) == 1 else documents
    if coco.is_one(whole):
        return coco.read(whole, choices)
    if megadetector.is_one(whole):
        return megadetector.read(whole, choices)
    if isinstance(whole, dict) and not label_studio.is_task(whole):
        form, records = json_objects.records(content)
        return label_tables.of_records(source, form, records, locate, choices)
    records = whole if isinstance(whole, list) else documents
    if any(map(label_studio.is_task, records)):
        records = label_studio.records(records)
        return label_tables.of_records(source, "Label Studio's JSON", records, locate, choices)
    return label_tables.of_records(source, "JSON", records, locate, choices)


def _of_json(source: str, content: str, locate: Locate, choices: FileChoices) -> LabelFile:
    try:
        return _of_documents(source, content, locate, choices)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else brief(error)
        raise InputError(
            f"{source} is JSON, but not a list of records, an object from names to labels, or "
            f"COCO's, MegaDetector's or Label Studio's ({cause})."
        ) from None


def _of_any_form(source: str, raw: bytes, locate: Locate, choices: FileChoices) -> LabelFile:
    if signatures.kind(raw[: signatures.HEAD_BYTES]) == "parquet":
        with reading(source, "Parquet file"):
            records = parquet.records(source, io.BytesIO(raw))
        return label_tables.of_records(source, "Parquet", records, locate, choices)
    if workbooks.is_workbook(io.BytesIO(raw)):
        return label_tables.of_workbook(source, raw, locate, choices)
    signatures.refuse_impostor(source, raw[: signatures.HEAD_BYTES])
    encoding = text.encoding_of(source, raw, choices.encoding)
    with text.reading_text(source, raw, encoding) as stream:
        start = stream.read(_CHARACTERS_PROBED)
    if start.lstrip().startswith(("<?xml", "<annotation", "<!--")):
        return xml_files.read(source, raw, encoding, locate)
    if json_tables.is_json(start):
        return _of_json(source, text.decoded(source, raw, encoding), locate, choices)
    return label_tables.of_text(source, raw, locate, choices._replace(encoding=encoding))


def read(source: str, raw: bytes, locate: Locate, choices: FileChoices) -> LabelFile:
    """Return the rows of a file of any form. `locate` finds a path's image, to tell the columns."""
    label_rows.check_bytes(source, raw)
    file = _of_any_form(source, raw, locate, choices)
    if not choices.wants_boxes:  # Weak boxes are dropped first, and the pile's limit holds then.
        label_rows.check_rows(source, sum(not row.why_none for row in file.rows))
    return file
