"""This module runs a blind check: it freezes the labels, asks questions, and takes answers."""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

import numpy as np

from ptn_jax.certify import forecast
from ptn_jax.certify.bounds import Sample, error_rate_of
from ptn_jax.certify.check import Verdict
from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.checks import RecordedCheck
from ptn_jax.labeling.decisions.delivery import Evidence, Labels
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.review import browsing
from ptn_jax.review.session import Session

_FEWEST_QUESTIONS = 6  # on a page
_CANDIDATE_EXAMPLES = 16  # for each class
_SHORTEST_CHECKS_BEFORE_AN_EXAMPLE = 3


class Choice(TypedDict):
    """A choice is a class that can be answered, with an image of it that is not under test."""

    label: int
    example: str | None


class Status(TypedDict):
    """The status of the last check reflects only the answers that are final."""

    id: int
    answered: int
    agreeing: int
    spoilt: int  # images that can't count, since their labels were shown
    canGoOn: bool
    isUnderWay: bool


def labels_to_check(session: Session) -> Labels:
    """Return the labels that a new check would freeze: the newest, unless others are certified."""
    delivered = session.delivered
    if delivered.reaches_target or session.decisions.kept:
        return Labels(delivered.classes, delivered.confidence)
    return session.pile.labels()


def checkable_files(session: Session, classes: np.ndarray) -> np.ndarray:
    """Return how many files of each row a check can ask about.

    A row has none if it has no label, or if the person couldn't tell its class.
    """
    return np.where((classes != UNDECIDED) & ~session.known.is_unclear, session.workload.files, 0)


def start(session: Session, rng: np.random.Generator) -> None:
    """Freeze all the labels, whoever gave them, and put their files in a random order."""
    with session.deciding() as ledger:
        session.require_whole_pile()
        session.release_held()
        session.wait()
        if session.proposals.solution is None:
            raise InputError("Label images of two classes or more first.")
        classes, confidence = labels_to_check(session)
        files = checkable_files(session, classes)
        rows = rng.permutation(np.repeat(np.arange(len(files)), files))
        if not len(rows):
            raise InputError(
                "There is nothing to check, since you couldn't tell any image's class."
            )
        event = {
            "kind": "check",
            "error_rate": error_rate_of(len(session.decisions.checks) + 1),
            "files": int(session.workload.files.sum()),
            "merged": session.decisions.merged,
            "contents": [session.contents[row] for row in rows.tolist()],
            "frozen": classes[rows].tolist(),
            "confidence": confidence[rows].astype(float).round(6).tolist(),
        }
        ledger.record(event)


def open_check(session: Session) -> Evidence | None:
    """Return the last check, or None if a change of the classes has ended it."""
    decisions = session.decisions
    if (check := decisions.check) is None or check.merged != decisions.merged:
        return None
    return session.remembered("open check", lambda: session.pile.evidence(check))


def note_seen(session: Session, contents: Iterable[str]) -> None:
    """Record that these images' labels or paths were shown, so that none counts in the check."""
    if check := session.decisions.check:
        seen = [c for c in contents if c in check.image_of and c not in check.verdicts]
        if seen:
            with session.deciding() as ledger:
                ledger.record({"kind": "seen", "check": check.id, "images": seen})


def _examples(session: Session, evidence: Evidence) -> dict[int, int]:
    """Return a labelled row to show beside each class's name.

    Showing an image spoils it as a question, so each is from outside the pile, or so late in the
    check's order that it is unlikely to be asked.
    """
    check, files = evidence.check, session.workload.files
    allowed = max(len(check.order) - session.pile.wanted, 0)
    shortest = forecast.draws_to_prove(Sample(len(check.order)), 0, allowed, check.error_rate)
    turns = np.full(len(files), np.inf)  # An image that is not under test has no turn.
    questions = check.questions()
    questions = questions[evidence.rows[questions] >= 0]
    turns[evidence.rows[questions]] = np.arange(len(questions)) + check.is_answered.sum()
    unlikely = min(
        _SHORTEST_CHECKS_BEFORE_AN_EXAMPLE * shortest, (shortest + len(check.labels)) / 2
    )
    earliest = max(unlikely, shortest, len(evidence.recorded.asked))
    examples = {}
    for number in session.known.numbers:
        rows = browsing.typical(session, number, len(files), leaving_out=None)
        # An example that was shown before has a verdict, so no further image is spoilt.
        candidates = np.r_[rows[np.isinf(turns[rows])][:1], rows[:_CANDIDATE_EXAMPLES]]
        if turns[candidates].max(initial=-1) >= earliest:
            examples[number] = int(candidates[turns[candidates].argmax()])
    return examples


def _choices(session: Session, evidence: Evidence) -> list[Choice]:
    """Return the classes that can be answered, and record that their examples were shown."""
    examples = {
        number: session.contents[row] for number, row in _examples(session, evidence).items()
    }
    note_seen(session, examples.values())
    return [Choice(label=n, example=examples.get(n)) for n in sorted(session.decisions.names)]


def deal(session: Session, most: int) -> tuple[list[str], list[Choice]]:
    """Return the next images of the open check, and the choices, which are the same for all."""
    evidence = open_check(session)
    if evidence is None:
        return [], []
    recorded, contents = evidence.recorded, list(evidence.recorded.image_of)
    # The last page is short, so that the check ends as soon as it can.
    needed = forecast.with_this_check(evidence.check, evidence.unchanged, session.pile.wanted)
    count = most if session.delivered.reaches_target else min(most, max(needed, _FEWEST_QUESTIONS))
    questions = evidence.check.questions()
    can_ask = evidence.unchanged[questions] > 0
    is_due = can_ask.cumsum() - can_ask < count
    images, withdrawn = questions[is_due & can_ask], questions[is_due & ~can_ask]
    # Removing or relabelling an image after seeing it must not spare the check a hard question.
    note_seen(
        session, (contents[image] for image in withdrawn if contents[image] in recorded.asked)
    )
    rows = evidence.rows[images]
    sources = session.known.sources[rows].tolist()
    doubts = session.doubts(session.pile.labels(recorded).classes)[rows].astype(float).round(4)
    asked = {
        contents[image]: [source, doubt]
        for image, source, doubt in zip(images, sources, doubts.tolist(), strict=True)
    }
    passed_over = [contents[image] for image in withdrawn if contents[image] not in recorded.asked]
    if passed_over or not (recorded.is_current and asked.keys() <= recorded.asked.keys()):
        with session.deciding() as ledger:
            event = {"kind": "asked", "check": recorded.id, "images": asked}
            ledger.record(event | {"passed_over": passed_over})
    return list(asked), _choices(session, evidence) if asked else []


def _asked_by(session: Session, check_id: int, contents: Iterable[str]) -> RecordedCheck:
    """Return the check with this id, provided that it has asked about all these images."""
    for check in session.decisions.checks:
        if check.id == check_id and check.asked.keys() >= set(contents):
            return check
    raise InputError("That page is out of date. Press G.")


def hold(session: Session, check_id: int, choices: Mapping[str, Any]) -> None:
    """Store a page's answers so far. They can be taken back, since no reply reflects them."""
    with session.deciding() as ledger:
        if _asked_by(session, check_id, choices) is not session.decisions.check:
            raise InputError("A newer check has been started. Press G.")
        labels, new_classes = ledger.numbered(choices, len(session.contents))
        if new_classes:
            raise InputError("Add the class first.")
        ledger.record({"kind": "held", "check": check_id, "labels": labels})


def answer(session: Session, check_id: int, choices: Mapping[str, Any]) -> int:
    """Make blind answers final. Each is a class's number or name, or `SKIPPED` for "can't tell"."""
    with session.deciding() as ledger:
        _asked_by(session, check_id, choices)
        return ledger.answer(check_id, *ledger.numbered(choices, len(session.contents)))


def status(session: Session) -> Status | None:
    """Return the status of the last check, if there has been one."""
    if (check := session.decisions.check) is None:
        return None
    verdicts, evidence = list(check.verdicts.values()), open_check(session)
    can_go_on = bool(
        evidence and evidence.unchanged[evidence.check.verdicts == Verdict.UNASKED].any()
    )
    return Status(
        id=check.id,
        answered=verdicts.count(Verdict.AGREES) + verdicts.count(Verdict.DISAGREES),
        agreeing=verdicts.count(Verdict.AGREES),
        spoilt=verdicts.count(Verdict.SPOILT),
        canGoOn=can_go_on,
        isUnderWay=can_go_on and check.is_current and check.has_open_questions,
    )
