"""This module finds the lists of images that a review shows, and sums up the whole review."""

import unicodedata
from typing import Any, NotRequired, TypedDict

import numpy as np

from ptn_jax.errors import unknown
from ptn_jax.labeling.decisions.events import LOOKS_TO_SETTLE, NONE_OF_THESE, SKIPPED
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.labeling.model.diagnosis import LIKELY_NONE
from ptn_jax.review import proposals
from ptn_jax.review.session import Session

GROUP_SIZE = 8

_MOST_COMPARED = 1000


class Decision(TypedDict):
    """A decision is what a person has said of an image. Every reply keeps it up to date."""

    decision: int
    rejected: list[int]
    problem: str  # It says what has become of the file, if anything.
    revision: str


class Card(Decision):
    """A card is an image as a page shows it."""

    id: str
    name: str
    label: int
    confidence: NotRequired[float]
    byPerson: bool
    runnerUp: int
    likelier: NotRequired[int]  # Where a person's label looks wrong, this class looks right.


def decision_on(session: Session, row: int) -> Decision:
    """Return what has been decided on a row."""
    return Decision(
        decision=int(session.known.decided[row]),
        rejected=sorted(session.known.rejected.get(row, ())),
        problem=session.problem_of(row),
        revision=session.revision(row),
    )


def card(session: Session, row: int, label: int) -> Card:
    """Return the card that shows a row with this label."""
    decided = session.known.decided[row]
    return {
        "id": session.contents[row],
        "name": session.workload.table.pictures[row].name,
        "label": label,
        "byPerson": bool(decided >= 0 or decided == NONE_OF_THESE),
        "runnerUp": runner_up(session, row, label),
        **decision_on(session, row),
    }


def runner_up(session: Session, row: int, shown: int) -> int:
    """Return the likeliest class other than the one shown, as if the image had no label."""
    known, solution = session.proposals.known, session.proposals.solution
    if solution is None:
        return UNDECIDED
    chances = solution.probabilities[row]
    if solution.labels[row] >= 0:
        chances = solution.held_out[(solution.labels[:row] >= 0).sum()]
    numbers = session.remembered("numbers", lambda: known.numbers)
    ranked = (session.decisions.resolved(numbers[column]) for column in np.argsort(-chances))
    excluded = {shown, UNDECIDED, *session.known.rejected.get(row, ())}
    return next((number for number in ranked if number not in excluded), UNDECIDED)


def cards(session: Session, rows: np.ndarray) -> list[Card]:
    """Return the cards of some rows, with the labels that they would be delivered with."""
    classes, confidence = session.delivered.classes, session.delivered.confidence
    return [
        {**card(session, row, int(classes[row])), "confidence": float(confidence[row])}
        for row in rows.tolist()
    ]


def suggested(session: Session) -> np.ndarray:
    """Return the undecided rows that are most worth labelling, the best first."""
    rows = session.proposals.suggested
    rows, changed = rows[session.known.decided[rows] == UNDECIDED], session.changed_files.problems
    return np.array(
        [r for r in rows if session.workload.table.pictures[r].name not in changed], int
    )


def _likeness(session: Session, rows: np.ndarray) -> np.ndarray:
    """Return the similarity of each of these rows to every row."""
    solution = session.proposals.solution
    geometry = session.solver.geometries[solution.best_geometry if solution else 0]
    return np.asarray(geometry.points @ geometry.points[rows].T).T


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of the largest values, the largest first."""
    top = np.argpartition(-values, min(count, len(values) - 1))[:count]
    return top[np.argsort(-values[top], kind="stable")]


def groups(session: Session, start: int, count: int, size: int = GROUP_SIZE) -> list[np.ndarray]:
    """Return groups to name: each is a suggested row, and the undecided rows most like it."""
    leaders = suggested(session)[start : start + count]
    is_open, rows_of_groups = session.known.decided == UNDECIDED, []
    is_open[leaders] = False
    for leader, likeness in zip(leaders, _likeness(session, leaders), strict=True):
        members = _largest(np.where(is_open, likeness, -np.inf), size - 1)
        members = members[is_open[members]]
        is_open[members] = False
        rows_of_groups.append(np.r_[leader, members])
    return rows_of_groups


def similar(session: Session, content: str, count: int) -> np.ndarray:
    """Return the rows that are most like an image, starting with the image itself."""
    return _largest(_likeness(session, np.array([session.row_of(content)]))[0], count)


def members(session: Session, number: int, order: str) -> np.ndarray:
    """Return a class's rows: the model's by confidence, and then a person's.

    The order "person" gives only a person's.
    """
    orders = ("doubtful", "confident", "person")
    if order not in orders:
        raise unknown("order", order, orders)
    if number == SKIPPED:
        return np.flatnonzero(session.known.is_unclear)
    if number == NONE_OF_THESE:
        return np.flatnonzero(session.known.decided == number)
    number = session.decisions.resolved(number)
    is_member = (session.delivered.classes == number) & (number != UNDECIDED)
    rows = np.flatnonzero(is_member & (session.known.by_person | (order != "person")))
    confidence = session.delivered.confidence[rows]
    rank = confidence if order == "doubtful" else -confidence
    return rows[np.lexsort((rank, session.known.by_person[rows]))]


def matching(session: Session, text: str) -> np.ndarray:
    """Return the rows of the pile's files whose path has every word of a text, in any case."""

    def plain(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold().replace("\\", "/")

    words, pile = plain(text).split(), session.workload.pile
    files = zip((plain(picture.name) for picture in pile.pictures), pile.rows.tolist(), strict=True)
    return np.array(
        [*dict.fromkeys(row for name, row in files if all(w in name for w in words))], int
    )


def typical(session: Session, number: int, count: int, leaving_out: str | None) -> np.ndarray:
    """Return the rows that a person gave a class, with those most like the others first."""
    rows = np.flatnonzero(session.known.decided == session.decisions.resolved(number))
    rows = rows[rows != session.workload.table.row_of.get(leaving_out or "")][:_MOST_COMPARED]
    points = session.solver.geometries[0].points[rows]
    return rows[np.argsort(-(points @ points.sum(0)))[:count]]


def suspects(session: Session) -> dict[int, int]:
    """Return the labelled rows that look mislabelled, each with the class that it looks like."""
    diagnosis, numbers = session.proposals.diagnosis, session.proposals.known.numbers
    return {
        row: session.decisions.resolved(numbers[likelier])
        for row, given, likelier, *_ in (diagnosis.suspects if diagnosis else [])
        if session.known.decided[row] == numbers[given]
        # An example has had its first look from whoever labelled it.
        and session.known.looks[row] + (row in session.workload.given) < LOOKS_TO_SETTLE
    }


def outliers(session: Session) -> np.ndarray:
    """Return the undecided rows that may fit no class, the likeliest first."""
    solution = session.proposals.solution
    if solution is None:
        return np.zeros(0, int)
    is_open = session.known.decided == UNDECIDED
    rows = np.flatnonzero(is_open & (solution.none_of_these > LIKELY_NONE))
    return rows[np.argsort(-solution.none_of_these[rows], kind="stable")]


def _notice(session: Session) -> str | None:
    """Return a warning if --classes or --prior has no effect on the model."""
    solution = session.proposals.solution
    if solution and solution.names_helped is False:
        return "The class names are of no use to the model, so it depends on your labels."
    return proposals.shares(session.prior, session.known)[1]


def overview(session: Session) -> dict[str, Any]:
    """Return the classes with their counts, the sizes of the lists, and the model's state."""
    known, decisions, diagnosis = session.known, session.decisions, session.proposals.diagnosis
    has_estimate = not session.workload.inputs.is_audit
    in_pile = session.workload.files > 0
    delivered, size = session.delivered.classes[in_pile], decisions.next_number
    counts = np.bincount(delivered[delivered >= 0], minlength=size)
    labelled = np.bincount(known.decided[known.decided >= 0], minlength=size)
    numbers = session.proposals.known.numbers
    classes = [
        {
            "id": number,
            "name": name,
            "count": int(counts[number]),
            "labelled": int(labelled[number]),
        }
        for number, name in sorted(decisions.names.items())
    ]
    return {
        "pile": session.workload.inputs.unlabeled.absolute().name,
        "images": int(in_pile.sum()),
        "waiting": session.workload.waiting,
        "byPerson": int((known.by_person & (known.looks > 0))[in_pile].sum()),
        "classes": classes,
        "merged": decisions.merged,
        "changedFiles": session.changed_files.sentence(),
        "hasBoxes": session.settings.boxes is not None,
        "none": int((known.decided == NONE_OF_THESE).sum()),
        "skipped": int(known.is_unclear.sum()),
        "suspects": len(suspects(session)),
        "outliers": len(outliers(session)),
        "hasModel": session.proposals.solution is not None,
        "estimate": diagnosis.accuracy if diagnosis and has_estimate else None,
        "confused": [[numbers[a], numbers[b]] for a, b in diagnosis.confused] if diagnosis else [],
        "isCurrent": session.is_current,
        "rounds": session.rounds,
        "trouble": session.trouble or session.embedding_trouble,
        "notice": _notice(session) if numbers else None,
    }
