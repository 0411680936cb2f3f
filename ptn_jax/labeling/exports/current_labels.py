"""This module gives a run's labels as they are now, with any decisions made since it last saved."""

from pathlib import Path

import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions import delivery, known
from ptn_jax.labeling.decisions.events import Event, replay
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.labeling.decisions.ledger import Ledger, Unsaved
from ptn_jax.labeling.inputs import detections, pictures
from ptn_jax.labeling.run_folder import publishing
from ptn_jax.labeling.run_folder.contents import MODEL, PERSON, Delivered, LabelledItem
from ptn_jax.labeling.run_folder.label_files import CSV
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.system import paths
from ptn_jax.system.digests import digest
from ptn_jax.system.messages import warn
from ptn_jax.system.prefetch import ahead

_DECISIONS = ("label", "answers", "held", "rename", "remove", "undo")


def _under_decisions(
    items: list[LabelledItem], events: list[Event], reflected: int
) -> list[LabelledItem]:
    """Return saved labels, which reflect the first events, as the whole log would deliver them."""
    ledger, then = Ledger(Unsaved(events)), replay(events[:reflected])
    ledger.release_held()
    numbers = {name: number for number, name in then.names.items()} or dict(ledger.decisions.given)
    unknown = {item.label: item.label for item in items if item.label and item.label not in numbers}
    more_numbers, classes = ledger.numbered(unknown, len(items), as_given=True)
    ledger.record({"kind": "label", "classes": classes, "labels": {}})
    numbers |= more_numbers
    decisions, row_of = ledger.decisions, dict[str, int]()
    rows = np.array(
        [row_of.setdefault(item.content or item.name, len(row_of)) for item in items], int
    )

    # A decision that has been undone leaves no guess behind it, but an example keeps its class.
    guesses = delivery.Labels(np.full(len(row_of), UNDECIDED), np.zeros(len(row_of)))
    is_example = np.zeros(len(row_of), bool)
    for row, item in zip(rows.tolist(), items, strict=True):
        number = numbers.get(item.label, UNDECIDED)
        if item.decided_by == PERSON and item.content in then.labels:
            number = then.given_images.get(item.content, UNDECIDED)
        guesses.classes[row], guesses.confidence[row] = number, item.confidence
        is_example[row] = item.decided_by == PERSON
    guesses = guesses._replace(classes=delivery.resolved(decisions, guesses.classes))
    decided = known.of_rows(decisions, row_of, examples={}, texts={})
    pile = delivery.Pile(
        decisions, decided, np.bincount(rows), guesses, lambda f: f.rows_in(row_of)
    )
    labels = pile.labels()
    has_label = labels.classes != UNDECIDED
    by_person = decided.by_person | (is_example & has_label)
    return [
        item._replace(
            label=decisions.names.get(int(labels.classes[row]), ""),
            confidence=float(labels.confidence[row]) if has_label[row] else 0.0,
            decided_by=PERSON if by_person[row] else MODEL,
        )
        for row, item in zip(rows.tolist(), items, strict=True)
    ]


def of_delivered(record: RunRecord, delivered: Delivered) -> list[LabelledItem]:
    """Return every row of a run that has saved its labels."""
    items, events, table = list(record.items()), record.events(), record.out / CSV
    if table.exists() and not paths.recognises(lambda p: publishing.is_unedited(record, p), table):
        warn(f"Your edits to {table} are not exported. Give a copy of it as --labeled.")
    if any(event["kind"] in _DECISIONS for event in events[delivered.events :]):
        warn("The review's last decisions are included, but the model has not learned from them.")
    return _under_decisions(items, events, delivered.events) if events else items


def of_decisions_alone(
    record: RunRecord, images: Path | None, boxes: Path | None, encoding: str | None
) -> list[LabelledItem]:
    """Return a person's decisions on a pile, from a review that has saved no labels."""
    events, out = record.events(), record.out
    if not any(event.get("labels") for event in events):
        raise InputError(
            f"--model={out} holds no labels. Give the --out of `ptn label` or `ptn review`."
        )
    if images is None:
        raise InputError(
            f"The review in {out} has decisions, but has not written its labels. Give its pile "
            "as --images to export those decisions, or run `ptn review` again to label the rest."
        )

    def unlabelled(in_file: list[pictures.Picture]) -> list[LabelledItem]:
        try:
            file_hash = digest(in_file[0].read())
        except Exception:  # A review skips a file that can't be read, so it has no decision.
            return []
        return [
            LabelledItem(p.path, "", 0.0, MODEL, p.content_of(file_hash), box=p.box)
            for p in in_file
        ]

    pile = pictures.pile("--images", images, encoding)
    if boxes:
        weakest = record.settings().min_box_confidence or 0.0
        pile = detections.pile_of_boxes(detections.BoxFlags(boxes, weakest), pile, encoding)
    in_files = pictures.by_file((picture, picture) for picture in pile.pictures)
    items = [item for in_file in ahead(unlabelled, in_files) for item in in_file]
    decided = [item for item in _under_decisions(items, events, 0) if item.decided_by == PERSON]
    if not decided:
        raise InputError(f"The review in {out} has no decision on an image of --images={images}.")
    warn(f"{out} has no labels of the model yet, so only a person's decisions are exported.")
    return decided
