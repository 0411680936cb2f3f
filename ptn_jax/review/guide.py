"""What to do next on the way to the target, and about how many more images that will take."""

from typing import Literal, NamedTuple

import numpy as np

from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.decisions.events import SKIPPED
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.labeling.model import forecast
from ptn_jax.labeling.model.audit import Audit
from ptn_jax.labeling.model.bounds import error_rate_of
from ptn_jax.review import checking
from ptn_jax.review.session import Session

_WORTH_A_PAGE = 16  # images
_PRIOR_ERRORS = 3.0  # how many errors in a sample weigh as much as the model's own estimate
_IMAGES_PER_PLANT = 3  # where only plants are lacking

Step = Literal["name", "label", "check", "done"]


class Plan(NamedTuple):
    step: Step
    remaining: int = 0
    goes_on: bool = False  # with the last check; or else a new one is due
    first: np.ndarray = np.zeros(0, int)  # rows that have to be looked at, whatever the step
    doubtful: np.ndarray = np.zeros(0, int)  # rows to label, the most worthwhile first


def doubts(session: Session, classes: np.ndarray) -> np.ndarray:
    """The model's own chance that each row is not of this class."""
    known, solution = session.proposals.known, session.proposals.solution
    assert solution is not None
    columns, rows = known.columns(classes), np.arange(len(classes))
    chances = solution.probabilities[rows, columns]
    examples = np.flatnonzero(solution.labels >= 0)  # of which it would otherwise be sure
    chances[examples] = solution.held_out[np.arange(len(examples)), columns[examples]]
    chances = np.where(session.known.by_person, np.maximum(chances, 0.9), chances * (columns >= 0))
    return 1 - chances


def _ranked(rows: np.ndarray, merits: np.ndarray) -> np.ndarray:
    return rows[np.argsort(-merits, kind="stable")]


def _by_a_new_check(session: Session, allowed: int) -> tuple[forecast.Work, np.ndarray]:
    known, files, outcomes = session.known, session.workload.files, session.decisions.outcomes
    rows = np.flatnonzero(checking.untested(session))
    classes = known.over(session.guessed)
    chances = forecast.error_chances(doubts(session, classes)[rows], outcomes)
    allowed -= files[known.decided == SKIPPED].sum()
    rate = error_rate_of(session.decisions.checks + 1)
    work = forecast.cheapest(chances, files[rows], max(allowed, 0), rate)
    suggested = session.proposals.suggested
    suggested = suggested[known.decided[suggested] == UNDECIDED]
    # An image with many copies is worth more than any choice among single ones.
    merits = chances * files[rows]
    rest = _ranked(rows, merits)
    return work, np.r_[rest[: (merits > 1).sum()], suggested, rest]


def _by_the_last_check(
    session: Session, allowed: int
) -> tuple[forecast.Work, np.ndarray, np.ndarray]:
    """As if the present run of plants will count."""
    known, frozen, files = session.known, session.frozen, session.workload.files
    truth = delivery.truth_of(known, frozen, known.is_trusted | known.is_in_run)
    audit = Audit(frozen, truth, delivery.with_frozen(known, frozen, session.guessed), files)
    rows, (population, judged, wrong) = np.flatnonzero(audit.covered), audit.sample
    chances = forecast.error_chances(
        doubts(session, audit.labels)[rows], session.decisions.outcomes
    )
    # The sample knows better than the model how many errors there are, if not where.
    expected = chances @ audit.covered[rows]
    in_sample = (audit.found_wrong + expected) * judged / population
    chances = (chances * (wrong + _PRIOR_ERRORS) / (in_sample + _PRIOR_ERRORS)).clip(max=1)
    is_skipped = known.decided == SKIPPED
    allowed -= audit.unproven[is_skipped].sum()
    outside = np.flatnonzero(audit.unproven * ~is_skipped)
    work = forecast.cheapest(
        chances,
        audit.covered[rows],
        max(allowed, 0),
        frozen.error_rate,
        audit.sample,
        audit.found_wrong,
    )
    return work, outside, _ranked(rows, chances * audit.covered[rows])


def _plan(session: Session) -> Plan:
    known, decisions, files = session.known, session.decisions, session.workload.files
    if session.proposals.solution is None:
        return Plan("name")
    allowed, check = delivery.allowed_errors(decisions, files), decisions.check
    first = np.array([row for row in known.rejected if known.decided[row] == UNDECIDED], int)
    if session.delivered.reaches_target and not session.workload.waiting:
        return Plan("label", len(first), True, first) if len(first) else Plan("done")
    if files[known.decided == SKIPPED].sum() > allowed:  # too many to leave as they are
        first = np.r_[first, np.flatnonzero(known.decided == SKIPPED)]
    (work, doubtful), goes_on = _by_a_new_check(session, allowed), False
    if check and check.error_rate:
        own, outside, own_doubtful = _by_the_last_check(session, allowed)
        if len(outside) + sum(own) <= sum(work) + _WORTH_A_PAGE:
            work, doubtful, goes_on = own, own_doubtful, True
            first = np.r_[first, np.setdiff1d(outside, first)]
    remaining = max(len(first) + sum(work), _IMAGES_PER_PLANT * decisions.plants.lacking, 1)
    if session.workload.waiting:
        whole = 1 + session.workload.waiting / files.sum()
        return Plan("label", round(work.to_label * whole) + work.to_judge, False, first, doubtful)
    is_labelling = work.to_label + len(first) >= _WORTH_A_PAGE or not (goes_on or work.to_judge)
    return Plan("label" if is_labelling else "check", remaining, goes_on, first, doubtful)


def plan(session: Session) -> Plan:
    return session.remembered("plan", lambda: _plan(session))
