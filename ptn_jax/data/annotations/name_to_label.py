"""This module reads a JSON object from images' names to their labels, as FiftyOne writes one."""

from typing import Any

from ptn_jax.data.label_rows import LabelFile, row_of
from ptn_jax.data.tables.table import LABEL_HEADERS, word

_FORM = "a JSON object from names to labels"


def _mapping(document: dict[str, Any]) -> dict[str, Any]:
    return document["labels"] if isinstance(document.get("labels"), dict) else document


def is_one(document: Any) -> bool:
    """Return whether a JSON document is such an object, and not a record of a table."""
    if not isinstance(document, dict) or not document:
        return False
    return not any(LABEL_HEADERS.fullmatch(word(key)) for key in _mapping(document))


def _labels(value: Any, classes: list[str]) -> list[Any]:
    """Return the labels in a value: a name, a number in `classes`, an object, or a list of them."""
    if isinstance(value, list):
        return [label for item in value for label in _labels(item, classes)]
    if isinstance(value, dict):
        fields = [field for field in value if LABEL_HEADERS.fullmatch(word(field))] or ["label"]
        return _labels(value[fields[0]], classes)
    if type(value) is int and classes:
        return [classes[value]] if value >= 0 else []
    return [] if value is None else [value]


def read(document: dict[str, Any]) -> LabelFile:
    """Return a row for each label of each name."""
    mapping = _mapping(document)
    classes = [] if mapping is document else document.get("classes") or []
    rows = [
        row_of(line, name, label)
        for line, (name, value) in enumerate(mapping.items(), 1)
        for label in _labels(value, classes) or [None]
    ]
    return LabelFile(_FORM, rows)
