"""JSON as a table: Hugging Face's `metadata.jsonl`, any list of records, COCO and Label Studio."""

import json
import re
from typing import Any

from ptn_jax.data.tables import coco, label_studio
from ptn_jax.data.tables.text_tables import BETWEEN_LABELS, MISSING, QUOTED, Row
from ptn_jax.errors import InputError, brief

MAX_DEPTH, MAX_FIELDS, MAX_CELLS = 100, 2000, 20_000_000

_START = re.compile(r'\s*(\{\s*["}]|\[\s*([{\[\]]|"[^"\n]*"\s*[,\]]))')
_DEPTH_PROBED = 2**20  # characters; further on, Python's own limit of about 1,000 levels holds


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def _is_too_deep(text: str) -> bool:
    depth = 0
    for token in re.findall(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', text[:_DEPTH_PROBED]):
        depth += (token in "[{") - (token in "]}")
        if depth > MAX_DEPTH:
            return True
    return False


def _documents(source: str, text: str) -> list[Any]:
    """One, or one after another as in JSON Lines."""
    decoder, blank, found, place = json.JSONDecoder(), re.compile(r"\s*"), [], 0
    try:
        if _is_too_deep(text):
            raise RecursionError
        while (place := blank.match(text, place).end()) < len(text):  # type: ignore[union-attr]
            document, place = decoder.raw_decode(text, place)
            found.append(document)
    except RecursionError:
        raise InputError(
            f"{source} is nested too deeply: JSON may have {MAX_DEPTH} levels."
        ) from None
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON: {brief(error)}. Export it again.") from None
    return found


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return _cell(value["choices"]) if "choices" in value else json.dumps(value)[:200]
    if isinstance(value, list):
        return BETWEEN_LABELS.join(map(_cell, value))
    if isinstance(value, str):
        return QUOTED + value if MISSING.fullmatch(value) else value
    is_whole = isinstance(value, float) and value.is_integer()  # as pandas writes ids beside NaN
    return json.dumps(int(value) if is_whole else value)


def _records(documents: list[Any]) -> list[dict[str, Any]]:
    if len(documents) == 1 and coco.is_one(documents[0]):
        return coco.records(documents[0])
    records = documents[0] if len(documents) == 1 and isinstance(documents[0], list) else documents
    return label_studio.records(records) if any(map(label_studio.is_task, records)) else records


def rows_of(source: str, text: str) -> list[Row]:
    """A header of the fields, and a row for each record, numbered from 1."""
    documents = _documents(source, text)
    try:
        records = _records(documents)
        fields = list(dict.fromkeys(field for record in records for field in record))
        if len(fields) > MAX_FIELDS or len(fields) * len(records) > MAX_CELLS:
            raise InputError(
                f"{source} is too large: it may have {MAX_FIELDS:,} fields and {MAX_CELLS:,} cells."
            )
        cells = ([_cell(record.get(field, "")) for field in fields] for record in records)
        return [
            Row(number, own) for number, own in enumerate([list(map(str, fields)), *cells]) if own
        ]
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else brief(error)
        raise InputError(
            f"{source} is JSON, but not a list of records, COCO's or Label Studio's ({cause})."
        ) from None
