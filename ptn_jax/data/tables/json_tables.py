"""This module parses JSON and JSON Lines, and lays out a list of records as a table."""

import json
import re
from typing import Any

from ptn_jax.data.tables.text_tables import BETWEEN_LABELS, MISSING, QUOTED, Row
from ptn_jax.errors import InputError, brief

MAX_DEPTH, MAX_FIELDS, MAX_CELLS = 100, 2000, 20_000_000

_START = re.compile(r'\s*(\{\s*["}]|\[\s*([{\[\]]|"[^"\n]*"\s*[,\]]))')
_DEPTH_PROBED = 2**20  # characters; further on, Python's own limit of about 1,000 levels holds


def is_json(start: str) -> bool:
    """Return whether a text starts as JSON does."""
    return bool(_START.match(start))


def _is_too_deep(text: str) -> bool:
    depth = 0
    for token in re.findall(r'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', text[:_DEPTH_PROBED]):
        depth += (token in "[{") - (token in "]}")
        if depth > MAX_DEPTH:
            return True
    return False


def documents(source: str, text: str) -> list[Any]:
    """Return the one document in a text, or each of them if it is JSON Lines."""
    decoder, blank, parsed, place = json.JSONDecoder(), re.compile(r"\s*"), [], 0
    try:
        if _is_too_deep(text):
            raise RecursionError
        while (place := blank.match(text, place).end()) < len(text):  # type: ignore[union-attr]
            document, place = decoder.raw_decode(text, place)
            parsed.append(document)
    except RecursionError:
        raise InputError(
            f"{source} is nested too deeply: JSON may have {MAX_DEPTH} levels."
        ) from None
    except ValueError as error:
        raise InputError(f"{source} is not valid JSON: {brief(error)}. Export it again.") from None
    return parsed


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        if "choices" in value or "path" in value:
            return _cell(value.get("choices", value.get("path")))
        return json.dumps(value, default=str)[:200]
    if isinstance(value, list):
        return BETWEEN_LABELS.join(map(_cell, value))
    if isinstance(value, str):
        return QUOTED + value if MISSING.fullmatch(value) else value
    if not isinstance(value, int | float):  # Parquet has dates and decimals too.
        return "" if value is None else str(value)
    is_whole = isinstance(value, float) and value.is_integer()  # as pandas writes ids beside NaN
    return json.dumps(int(value) if is_whole else value)


def rows_of(source: str, records: list[dict[str, Any]]) -> list[Row]:
    """Return a header of the fields, and a row for each record, numbered from 1."""
    fields = list(dict.fromkeys(field for record in records for field in record))
    if len(fields) > MAX_FIELDS or len(fields) * len(records) > MAX_CELLS:
        raise InputError(
            f"{source} is too large: it may have {MAX_FIELDS:,} fields and {MAX_CELLS:,} cells."
        )
    body = ([_cell(record.get(field, "")) for field in fields] for record in records)
    rows = enumerate([list(map(str, fields)), *body])
    return [Row(number, cells) for number, cells in rows if cells]
