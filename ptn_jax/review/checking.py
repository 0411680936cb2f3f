"""Starting a check, and the state of the last one."""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.decisions.events import SKIPPED, Check
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.labeling.model.audit import UNKNOWN, WRONG, Audit
from ptn_jax.labeling.model.bounds import error_rate_of, most_wrong
from ptn_jax.review.session import Session

THRESHOLDS = (0.0, 0.5, 0.7, 0.8, 0.9, 0.95)


class Status(TypedDict):
    """Of the labels under test alone, as they were frozen. Copies of an image each count."""

    id: int
    threshold: float
    population: int
    judged: int
    right: int
    bound: float
    changed: int
    added: int
    isStale: bool
    boundNow: float  # even if every change was for the worse
    certifies: bool


def _of_model(session: Session, confidence: np.ndarray, threshold: float) -> np.ndarray:
    """How many of each row's files the model labelled, with at least this confidence."""
    is_sure = confidence.round(6) >= threshold  # as it is written, and so exported
    return session.workload.files * (~session.known.by_person & is_sure)


def sizes(session: Session) -> list[tuple[float, int]]:
    confidence = session.proposals.confidence
    return [(own, int(_of_model(session, confidence, own).sum())) for own in THRESHOLDS]


def untested(session: Session) -> np.ndarray:
    """What a check of the whole file has to cover: the model's rows, and those only accepted."""
    known = session.known
    is_settled = known.is_trusted | known.is_in_run | (known.decided == SKIPPED)
    return (session.workload.files > 0) & ~is_settled


def start(session: Session, threshold: float | None, rng: np.random.Generator) -> None:
    """Of the model's labels from a confidence up; or, with none, of the whole file."""
    with session.deciding() as ledger:
        session.require_whole_pile()
        session.wait()
        if session.proposals.solution is None:
            raise InputError("Label images of two classes or more first.")
        known, confidence = session.known, session.proposals.confidence
        classes = known.over(session.guessed)
        if threshold is None:
            files = session.workload.files * untested(session)
        else:
            files = _of_model(session, confidence, threshold)
        rows = rng.permutation(np.repeat(np.arange(len(files)), files * (classes != UNDECIDED)))
        if not len(rows):
            raise InputError("The model has labelled no image with that confidence.")
        event = {
            "kind": "check",
            "threshold": threshold or 0,
            "error_rate": error_rate_of(session.decisions.checks + 1),
            "contents": [session.contents[row] for row in rows.tolist()],
            "frozen": classes[rows].tolist(),
            "confidence": confidence[rows].astype(float).round(6).tolist(),
        }
        ledger.record(event)


def _truth(session: Session, check: Check) -> np.ndarray:
    """With the verdicts of `judge`, which no plant has tested and no certificate counts."""
    truth = delivery.truth_of(session.known, session.frozen, session.known.is_trusted)
    for content, is_right in check.verdicts.items():
        row = session.frozen.rows[place := check.places[content]]
        if row >= 0 and truth[row] == UNKNOWN:
            truth[row] = session.frozen.classes[place] if is_right else WRONG
    return truth


def _in_order(session: Session, truth: np.ndarray, count: int) -> dict[int, int]:
    """The next images that have no verdict, each with its frozen class."""
    rows, classes, _ = session.frozen
    places = np.flatnonzero((rows >= 0) & (truth[rows] == UNKNOWN))
    _, firsts = np.unique(rows[places], return_index=True)
    places = places[np.sort(firsts)[:count]]
    return dict(zip(rows[places].tolist(), classes[places].tolist(), strict=True))


def waiting(session: Session, is_trusted: np.ndarray, count: int) -> dict[int, int]:
    return _in_order(session, delivery.truth_of(session.known, session.frozen, is_trusted), count)


def next_rows(session: Session, count: int) -> dict[int, int]:
    """For `judge`."""
    check = session.decisions.check
    return _in_order(session, _truth(session, check), count) if check else {}


def judge(session: Session, check_id: int, choices: Mapping[str, Any]) -> int:
    """Each image's true class, as `Session.label` takes it. `SKIPPED` is "wrong, or can't tell"."""
    with session.deciding() as ledger:
        check, resolved = session.decisions.check, session.decisions.resolved
        if check is None or check.id != check_id:
            raise InputError("A newer check has been started. Reload the page.")
        labels, classes = ledger.numbered(choices, len(session.contents))
        if not labels.keys() <= check.places.keys():
            raise InputError("That image is not in the check. Reload the page.")
        frozen = {content: resolved(check.classes[check.places[content]]) for content in labels}
        event = {
            "kind": "judge",
            "check": check.id,
            "classes": classes,
            "verdicts": {c: resolved(number) == frozen[c] for c, number in labels.items()},
            "labels": {c: number for c, number in labels.items() if number != SKIPPED},
        }
        return ledger.record(event)


def status(session: Session) -> Status | None:
    if (check := session.decisions.check) is None:
        return None
    frozen, now, files = session.frozen, session.delivered, session.workload.files
    truth = _truth(session, check)
    population, judged, wrong = sample = Audit(frozen, truth, now.classes, files).sample
    bound = 1 - most_wrong(sample, frozen.error_rate) / population
    is_kept = (now.classes[frozen.rows] == frozen.classes) & (
        now.confidence[frozen.rows].round(6) >= check.threshold
    )
    was_wrong = (truth[frozen.rows] != UNKNOWN) & (truth[frozen.rows] != frozen.classes)
    changed = int(((frozen.rows < 0) | ~(is_kept | was_wrong)).sum())
    tested = np.bincount(frozen.rows[frozen.rows >= 0], minlength=len(files))
    is_new = session.known.decided != SKIPPED
    added = int(
        ((_of_model(session, now.confidence, check.threshold) - tested) * is_new).clip(0).sum()
    )
    return Status(
        id=check.id,
        threshold=check.threshold,
        population=population,
        judged=judged,
        right=judged - wrong,
        bound=bound,
        changed=changed,
        added=added,
        isStale=bool(changed or added or not (now.is_frozen or session.is_current)),
        boundNow=max(bound * population - changed, 0) / (population + added),
        certifies=check.error_rate is not None,
    )
