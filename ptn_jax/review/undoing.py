"""This module finds the last step of a review, takes it back, and says what it was."""

from typing import TypedDict

from ptn_jax.labeling.decisions.events import NONE_OF_THESE, SKIPPED, Decisions, Event
from ptn_jax.labeling.decisions.ledger import Ledger

_STEPS = ("label", "rename", "remove", "answers")
_MOST_IMAGES = 240


class Undone(TypedDict):
    """This is the reply to an undo."""

    undone: int | None  # It is the event's id, or None if nothing was taken back.
    said: str
    images: list[str]


def _last_step(events: list[Event]) -> Event | None:
    """Return the last event that a person could undo, if there is one."""
    undone = {event["event"] for event in events if event["kind"] == "undo"}
    steps = (event for event in reversed(events) if event["kind"] in _STEPS)
    return next((step for step in steps if step["id"] not in undone), None)


def _described(step: Event, before: Decisions, after: Decisions) -> str:
    """Return a step in words. `before` and `after` are the decisions around its undoing."""
    if step["kind"] != "label":
        name = after.names.get(after.resolved(step["class"]), "a class")
        if step["kind"] == "remove":
            return f"the removal of {name}"
        is_merge = len(after.names) > len(before.names)
        return (
            f"the merge of {name} into {step['name']}"
            if is_merge
            else f"the renaming of {name} to {step['name']}"
        )
    count = len({*step["labels"], *step.get("rejected", ())})
    images = "1 image" if count == 1 else f"{count:,} images"
    if "outcomes" in step:
        return f"the acceptance of {images}" if count else "the acceptance of a page"
    if not count:
        return f"the new class {', '.join(step.get('classes', {}).values())}"
    names = before.names | {NONE_OF_THESE: "none of these", SKIPPED: "can't tell"}
    labels = {names.get(before.resolved(number), "") for number in step["labels"].values()}
    if not labels:
        return f"the mark “wrong” on {images}"
    return (
        f"the label “{labels.pop()}” on {images}" if len(labels) == 1 else f"the labels of {images}"
    )


def undo_last(ledger: Ledger) -> Undone:
    """Take back the last step of any tab, unless it was a blind answer or a table's correction."""
    ledger.release_held()
    step, before = _last_step(ledger.events), ledger.decisions
    refusal = None
    if step is None:
        refusal = "There is nothing to undo."
    elif step["kind"] == "answers":
        refusal = "The last step was a blind answer, which is final. Browse can change its label."
    elif "corrections" in step:
        refusal = "The last step came from a corrected table. Browse can change its labels."
    if step is None or refusal:
        return Undone(undone=None, said=str(refusal), images=[])
    ledger.undo(step["id"])
    images = list(dict.fromkeys([*step.get("labels", ()), *step.get("rejected", ())]))
    said = f"Took back {_described(step, before, ledger.decisions)}."
    return Undone(undone=step["id"], said=said, images=images[:_MOST_IMAGES])
