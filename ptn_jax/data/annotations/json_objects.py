"""This module turns a JSON object of labels into a list of records, whichever way round it is."""

import json
from typing import Any

from ptn_jax.data.tables.table import LABEL_HEADERS, word
from ptn_jax.data.trees.tree import IMAGE_SUFFIXES, Record


def _keeping_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return an object in which a key that has several values gets a list of them all."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        fields[key] = [fields[key], value] if fields.get(key, value) != value else value
    return fields


def _flattened(value: Any) -> list[Any]:
    return [leaf for item in value for leaf in _flattened(item)] if type(value) is list else [value]


def _of_columns(columns: dict[str, Any]) -> list[Record]:
    """Return the rows of an object with a list or an object for each column, as pandas has."""
    cells = [
        list(column.values()) if type(column) is dict else column for column in columns.values()
    ]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def _of_names(pairs: list[Any], classes: list[str]) -> list[Record]:
    """Return a record for each label of each name. A label may be a number in `classes`."""
    records = []
    for name, value in pairs:
        for label in _flattened(value) or [None]:
            fields = label if type(label) is dict else {"label": label}
            if type(number := fields.get("label")) is int and classes:
                fields = fields | {"label": classes[number] if number >= 0 else None}
            records.append({"path": name} | {k: v for k, v in fields.items() if k != "path"})
    return records


def records(content: str) -> tuple[str, list[Record]]:
    """Return the form of a JSON object in words, and its records."""
    document = json.loads(content, object_pairs_hook=_keeping_repeats)
    inner, by_names = document.get("labels"), "a JSON object from names to labels"
    if type(inner) is dict and set(document) <= {"labels", "classes", "info"}:  # FiftyOne's
        return by_names, _of_names(list(inner.items()), document.get("classes") or [])
    if type(inner) is list and len(document) == 1:  # StyleGAN's is a list of pairs.
        return by_names, _of_names(inner, [])
    if any(LABEL_HEADERS.fullmatch(word(key)) for key in document):
        if all(type(column) in (list, dict) for column in document.values()):
            return "a JSON object of columns", _of_columns(document)
        return "JSON", [document]
    leaves = [leaf for value in document.values() for leaf in _flattened(value)]
    if leaves and all(str(leaf).lower().endswith(IMAGE_SUFFIXES) for leaf in leaves):
        pairs = [(name, label) for label, names in document.items() for name in _flattened(names)]
        return "a JSON object from classes to names", _of_names(pairs, [])
    return by_names, _of_names(list(document.items()), [])
