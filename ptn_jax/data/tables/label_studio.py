"""This module flattens Label Studio's full JSON export. Its JSON-MIN is flat already."""

from typing import Any

from ptn_jax.data import boxes


def is_task(record: Any) -> bool:
    """Return whether a record is one of Label Studio's tasks."""
    has_data = isinstance(record, dict) and isinstance(record.get("data"), dict)
    return has_data and not record.keys().isdisjoint({"annotations", "completions", "predictions"})


def _classes(value: dict[str, Any]) -> list[str]:
    """Return the classes in one result: its choices, a taxonomy's branches, or a shape's labels."""
    shapes = [name for kind, names in value.items() if kind.endswith("labels") for name in names]
    return [*value.get("choices", []), *map("/".join, value.get("taxonomy", [])), *shapes]


def _results(task: dict[str, Any]) -> list[dict[str, Any]]:
    """Return what people have marked in a task. Predictions are guesses, and are left out."""
    annotations = task.get("annotations") or task.get("completions") or []
    return [result for a in annotations if not a.get("was_cancelled") for result in a["result"]]


def _addresses(task: dict[str, Any]) -> dict[str, Any]:
    """Return a task's data without any earlier label, which must not pass for the answer."""
    return {name: value for name, value in task["data"].items() if "." in str(value)}


def _rectangles(task: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a record for each rectangle, whose coordinates Label Studio gives in percent."""
    records = []
    for value in (result.get("value", {}) for result in _results(task)):
        if "rectanglelabels" in value:
            percent = boxes.from_size(*(value[name] for name in ("x", "y", "width", "height")))
            shares = (min(corner / 100, 1.0) for corner in percent)
            corners = dict(zip(boxes.CORNER_NAMES, shares, strict=True))
            records.append(_addresses(task) | corners | {"label": value["rectanglelabels"]})
    return records or [_addresses(task)]


def records(tasks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return a record for each task, with a field for each control; or one for each rectangle."""
    answers: list[dict[str, list[str]]] = [{} for _ in tasks]
    has_rectangles = False
    for task, by_control in zip(tasks, answers, strict=True):
        for result in _results(task):
            if classes := _classes(value := result.get("value", {})):
                by_control.setdefault(result.get("from_name", "choice"), []).extend(classes)
                has_rectangles |= "rectanglelabels" in value
    if len({control for by_control in answers for control in by_control}) <= 1:
        if has_rectangles:
            return [record for task in tasks for record in _rectangles(task)]
        answers = [{"label": next(iter(by_control.values()), [])} for by_control in answers]
    return [_addresses(task) | fields for task, fields in zip(tasks, answers, strict=True)]
