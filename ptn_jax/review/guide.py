"""This module chooses a review's next step, and estimates how many more images are needed."""

import math
from typing import Literal, NamedTuple

import numpy as np

from ptn_jax.certify import forecast, risks
from ptn_jax.certify.bounds import error_rate_of
from ptn_jax.certify.check import Verdict
from ptn_jax.labeling.decisions.events import LOOKS_TO_SETTLE
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.review import checking
from ptn_jax.review.session import Session

# A check that goes badly shows that the model underrates its errors, and so the work of a new one.
_NEW_CHECK_COST_FACTOR = 2
_FEWEST_SLIPS_TO_WARN = 2

Step = Literal["name", "label", "check", "done", "out_of_reach"]


class NextStep(NamedTuple):
    """The next step is what a person should do now, with the number of images that are left."""

    step: Step
    remaining: int = 0
    goes_on: bool = False  # It says that the last check continues, and no new one is due.
    to_label: np.ndarray = np.zeros(0, int)  # rows, the most worthwhile first
    obstacle: str = ""  # why the target is out of reach


def _risks(session: Session, classes: np.ndarray) -> risks.Risks:
    """Return the chance that each row's label is wrong, judged by the answers so far."""
    return risks.estimate(
        session.known.sources, session.doubts(classes), session.decisions.outcomes
    )


def _worth_labelling(session: Session, expected_errors: np.ndarray) -> np.ndarray:
    """Return the rows to show, the most useful first.

    Examples that look wrong and images with many copies come first. The model's suggestions follow,
    since it learns most from them, and then the rest by their expected errors.
    """
    known, suggested = session.known, session.proposals.suggested
    rows = np.flatnonzero((expected_errors > 0) & (known.looks < LOOKS_TO_SETTLE))
    rows = rows[np.argsort(-expected_errors[rows], kind="stable")]
    suggested = suggested[known.decided[suggested] == UNDECIDED]
    best_suggestion = expected_errors[suggested].max(initial=0)
    is_urgent = expected_errors[rows] > np.where(known.by_person[rows], best_suggestion, 1)
    return np.r_[rows[is_urgent], suggested, rows]


def _answers_in_the_open_check(session: Session) -> float:
    """Return how many more answers the last check would need, or ∞ if it can't succeed."""
    if (evidence := checking.open_check(session)) is None:
        return math.inf
    chances = _risks(session, session.pile.labels(evidence.recorded).classes)
    is_unasked = evidence.check.verdicts == Verdict.UNASKED
    expected = (chances.correctable + chances.lasting)[evidence.rows] @ np.where(
        is_unasked, evidence.unchanged, 0
    )
    hidden = forecast.hidden_errors(evidence.check, expected)
    return forecast.with_this_check(evidence.check, evidence.unchanged, session.pile.wanted, hidden)


def slips(session: Session) -> str:
    """Return a warning if a person's blind answers have often differed from their own labels."""
    differed = risks.self_disagreements(session.decisions.outcomes)
    if sum(differed) < _FEWEST_SLIPS_TO_WARN:
        return ""
    return (
        f"Your blind answers differed from your own earlier labels on {sum(differed):,} of "
        f"{len(differed):,} images. Each difference counts against the labels: someone who slips "
        "on 2% of the answers needs labels that are over 97% right to prove 95%."
    )


def _obstacle(session: Session, chances: risks.Risks, files: np.ndarray) -> str:
    """Return a sentence on why the target can't be proved."""
    total, skipped = session.workload.files.sum(), session.workload.files.sum() - files.sum()
    unclear = skipped + files @ chances.unclear
    if unclear < chances.slip * files.sum():
        return slips(session) or "Too many of your blind answers differ from your own labels."
    expected = f", and likely about {unclear:,.0f} in all" if unclear >= skipped + 1 else ""
    return (
        f"You couldn't tell the class of {skipped:,} of the {total:,} images{expected}. "
        f"Those count as wrong, and the target allows {total - session.pile.wanted:,} wrong labels."
    )


def _plan(session: Session) -> NextStep:
    known, workload = session.known, session.workload
    if session.proposals.solution is None:
        return NextStep("name")
    rejected = np.array([row for row in known.rejected if known.decided[row] == UNDECIDED], int)
    if session.delivered.reaches_target and not workload.waiting:
        return (
            NextStep("label", len(rejected), to_label=rejected)
            if len(rejected)
            else NextStep("done")
        )

    classes = checking.labels_to_check(session).classes
    files, chances = np.where(known.is_unclear, 0, workload.files), _risks(session, classes)
    allowed = files.sum() - session.pile.wanted
    error_rate = error_rate_of(len(session.decisions.checks) + 1)
    work = forecast.with_a_new_check(
        chances, files, int(allowed), error_rate, int(known.by_person.sum())
    )
    to_label = np.r_[rejected, _worth_labelling(session, chances.correctable * files)]
    if workload.waiting:
        images, answers = work or (np.count_nonzero(files), 0)
        whole = 1 + workload.waiting / workload.files.sum()
        return NextStep("label", round(images * whole) + answers, to_label=to_label)

    going_on = _answers_in_the_open_check(session)
    if going_on < (_NEW_CHECK_COST_FACTOR * sum(work) if work else math.inf):
        return NextStep("check", int(going_on), goes_on=True)
    if work is None:
        return NextStep("out_of_reach", obstacle=_obstacle(session, chances, files))
    if len(rejected) or (len(to_label) and work.to_label):
        return NextStep("label", sum(work), to_label=to_label)
    if len(np.unique(classes[files > 0])) < 2:
        obstacle = (
            "Every image has the same label, so a check couldn't tell a careful reviewer from one "
            "who presses one key. It needs some images of another class."
        )
        return NextStep("out_of_reach", obstacle=obstacle)
    return NextStep("check", sum(work))


def plan(session: Session) -> NextStep:
    """Return the cheapest next step: going on with the last check, or labelling for a new one."""
    return session.remembered("plan", lambda: _plan(session))
