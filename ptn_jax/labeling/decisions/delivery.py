"""The labels that a pile would be delivered with now, and what can be claimed of them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ptn_jax.labeling.decisions.events import SKIPPED, Decisions
from ptn_jax.labeling.decisions.known import UNDECIDED, Known
from ptn_jax.labeling.model.audit import NO_CHECK, UNKNOWN, WRONG, Audit, Frozen
from ptn_jax.labeling.model.bounds import ERROR_RATE

USUAL_TARGET = 95.0


class Delivery(NamedTuple):
    classes: np.ndarray  # a person's, or else the model's
    confidence: np.ndarray
    is_frozen: bool  # the model's labels are those of the last check, and not its newest
    audit: Audit
    reaches_target: bool
    is_certified: bool  # a judge who was tested has shown something


def allowed_errors(decisions: Decisions, files: np.ndarray) -> int:
    return math.floor(files.sum() * (100 - (decisions.target or USUAL_TARGET)) / 100 + 1e-9)


def resolved(decisions: Decisions, numbers: np.ndarray) -> np.ndarray:
    """The classes that these are now part of. What is not a class stays as it is."""
    now = np.array([*map(decisions.resolved, range(decisions.next_number)), UNDECIDED])
    return np.where(numbers >= 0, now[numbers.clip(-1)], numbers)


def rows_of_check(decisions: Decisions, row_of: Mapping[str, int]) -> np.ndarray:
    contents = decisions.check.contents if decisions.check else []
    return np.array([row_of.get(content, -1) for content in contents], int)


def frozen_of(decisions: Decisions, rows: np.ndarray) -> Frozen:
    if (check := decisions.check) is None:
        return NO_CHECK
    classes = resolved(decisions, np.array(check.classes, int))
    return Frozen(rows, classes, check.error_rate or ERROR_RATE)


def truth_of(known: Known, frozen: Frozen, is_trusted: np.ndarray) -> np.ndarray:
    truth = np.where(known.decided == SKIPPED, WRONG, UNKNOWN)
    classes = frozen.by_row(frozen.classes, np.full(len(truth), UNDECIDED))
    truth[[row for row, rejected in known.rejected.items() if classes[row] in rejected]] = WRONG
    return np.where(is_trusted, known.decided, truth)


def with_frozen(known: Known, frozen: Frozen, guessed: np.ndarray) -> np.ndarray:
    """The check's labels, unless a person has given another, rejected one or emptied its class."""
    classes = frozen.by_row(frozen.classes, guessed)
    classes = np.where(known.columns(classes) >= 0, classes, guessed)
    refused = [row for row, rejected in known.rejected.items() if classes[row] in rejected]
    classes[refused] = guessed[refused]
    return known.over(classes)


def deliver(
    decisions: Decisions,
    known: Known,
    frozen: Frozen,
    files: np.ndarray,
    guesses: tuple[np.ndarray, np.ndarray],
    is_reviewing: bool,
) -> Delivery:
    """A check's labels stand while it is under way or proves the target. The model learns on."""
    check, (guessed, confidence) = decisions.check, guesses
    frozen = frozen if check and check.confidence else NO_CHECK
    truth, allowed = truth_of(known, frozen, known.is_trusted), allowed_errors(decisions, files)
    is_tested = bool(decisions.plants.counted_runs)
    audit = Audit(frozen, truth, with_frozen(known, frozen, guessed), files)
    is_frozen = is_tested and audit.most_wrong_files <= allowed
    if check and check.confidence and (is_frozen or (is_reviewing and check.is_under_way)):
        is_frozen, is_kept = True, audit.labels == frozen.by_row(frozen.classes, guessed)
        earlier = frozen.by_row(np.array(check.confidence), confidence)
        confidence = np.where(is_kept, earlier, confidence)
    else:
        classes = known.over(guessed)
        is_frozen, audit = False, Audit(frozen, truth, classes, files)
    reaches = is_tested and audit.most_wrong_files <= allowed
    return Delivery(
        classes=audit.labels,
        confidence=np.where(known.by_person, 1.0, confidence),
        is_frozen=is_frozen,
        audit=audit,
        reaches_target=reaches,
        is_certified=reaches or (is_tested and audit.sample.judged > audit.sample.wrong),
    )
