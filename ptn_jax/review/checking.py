"""Checking a review's labels: freeze them, have a random sample judged, and bound the accuracy."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.events import SKIPPED, Check
from ptn_jax.review.bounds import lower_bound
from ptn_jax.review.session import Session

THRESHOLDS = (0.0, 0.5, 0.7, 0.8, 0.9, 0.95)


def _population(session: Session, threshold: float) -> np.ndarray:
    """The pile's images that the model labelled, with at least this confidence."""
    is_sure = session.proposals.confidence >= threshold
    return np.flatnonzero(session.in_pile & ~session.known.by_person & is_sure)


def sizes(session: Session) -> list[tuple[float, int]]:
    return [(threshold, len(_population(session, threshold))) for threshold in THRESHOLDS]


def start(session: Session, threshold: float, rng: np.random.Generator) -> None:
    with session.lock:
        session.require_whole_pile()
        previous = session.decisions.check
        if previous and previous.withheld:  # the model may now learn from the last check
            with session.deciding() as ledger:
                ledger.record({"kind": "release"})
        session.wait()
        if session.proposals.solution is None:
            raise InputError("Label images of two classes or more first.")
        rows = rng.permutation(_population(session, threshold))
        if not len(rows):
            raise InputError("The model has labelled no image with that confidence.")
        event = {
            "kind": "check",
            "threshold": threshold,
            "contents": [session.contents[row] for row in rows.tolist()],
            "frozen": session.delivered()[rows].tolist(),
        }
        with session.deciding() as ledger:
            ledger.record(event)


def _judged(check: Check) -> list[bool]:
    """Only an unbroken run from the start of the order is a random sample."""
    run = itertools.takewhile(check.verdicts.__contains__, check.contents)
    return [check.verdicts[content] for content in run]


def next_rows(session: Session, count: int) -> list[tuple[int, int]]:
    """The next images to judge, each with its frozen class. They stop at one that has gone."""
    check, row_of = session.decisions.check, session.workload.table.row_of
    if check is None:
        return []
    pairs = zip(check.contents, check.classes, strict=True)
    waiting = itertools.islice((pair for pair in pairs if pair[0] not in check.verdicts), count)
    present = itertools.takewhile(lambda pair: pair[0] in row_of, waiting)
    return [(row_of[content], session.decisions.resolved(number)) for content, number in present]


def judge(session: Session, check_id: int, choices: Mapping[str, Any]) -> int:
    """Each image's true class, as `Session.label` takes it. `SKIPPED` is "wrong, or can't tell"."""
    with session.deciding() as ledger:
        check = session.decisions.check
        if check is None or check.id != check_id:
            raise InputError("A newer check has been started. Reload the page.")
        labels, classes = ledger.numbered(choices, len(session.contents))
        if not labels.keys() <= check.places.keys():
            raise InputError("That image is not in the check. Reload the page.")
        resolved = session.decisions.resolved
        frozen = {content: check.classes[check.places[content]] for content in labels}
        event = {
            "kind": "judge",
            "check": check.id,
            "classes": classes,
            "verdicts": {
                c: resolved(number) == resolved(frozen[c]) for c, number in labels.items()
            },
            "labels": {c: number for c, number in labels.items() if number != SKIPPED},
        }
        return ledger.record(event)


def _changed(session: Session, check: Check) -> int:
    """How many labels under test have changed or gone, other than by a judgement of this check."""
    rows = session.rows_of_check()
    differs = (rows < 0) | (session.delivered()[rows] != session.resolved(np.array(check.classes)))
    corrected = sum(
        bool(differs[check.places[content]])
        for content, right in check.verdicts.items()
        if not right
    )
    return int(differs.sum()) - corrected


def status(session: Session) -> dict[str, Any] | None:
    check = session.decisions.check
    if check is None:
        return None
    verdicts, population = _judged(check), len(check.contents)
    right, changed = sum(verdicts), _changed(session, check)
    bound = lower_bound(right, len(verdicts) - right, population)
    is_tested = np.isin(_population(session, check.threshold), session.rows_of_check())
    return {
        "id": check.id,
        "threshold": check.threshold,
        "population": population,
        "judged": len(verdicts),
        "right": right,
        "bound": bound,
        "changed": changed,
        "added": int((~is_tested).sum()),
        "isStale": bool(changed or not is_tested.all() or not session.is_current),
        # Even if every change was for the worse.
        "boundNow": max(bound - changed / population, 0),
    }
