"""Label Studio's full JSON export. Its JSON-MIN is flat already."""

from typing import Any


def is_task(record: Any) -> bool:
    has_data = isinstance(record, dict) and isinstance(record.get("data"), dict)
    return has_data and not record.keys().isdisjoint({"annotations", "completions", "predictions"})


def _classes(value: dict[str, Any]) -> list[str]:
    """Of choices, of a taxonomy's branches, or of shapes."""
    shapes = [name for kind, names in value.items() if kind.endswith("labels") for name in names]
    return [*value.get("choices", []), *map("/".join, value.get("taxonomy", [])), *shapes]


def records(tasks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A field for each control that people used. Predictions are guesses, and are left out."""
    answers: list[dict[str, list[str]]] = [{} for _ in tasks]
    for task, own in zip(tasks, answers, strict=True):
        for annotation in task.get("annotations") or task.get("completions") or []:
            for result in [] if annotation.get("was_cancelled") else annotation["result"]:
                if classes := _classes(result.get("value", {})):
                    own.setdefault(result.get("from_name", "choice"), []).extend(classes)
    if len({control for own in answers for control in own}) <= 1:
        answers = [{"label": next(iter(own.values()), [])} for own in answers]
    # The task's own data may hold an earlier label, which must not pass for the answer.
    return [
        {name: value for name, value in task["data"].items() if "." in str(value)} | own
        for task, own in zip(tasks, answers, strict=True)
    ]
