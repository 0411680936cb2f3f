"""This module works out which labels a pile gets now, and what can be claimed of them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptn_jax.certify.check import BlindCheck, Verdict
from ptn_jax.certify.claim import Claim, claim_of
from ptn_jax.labeling.decisions.checks import FrozenLabels, RecordedCheck
from ptn_jax.labeling.decisions.events import Decisions
from ptn_jax.labeling.decisions.known import UNDECIDED, Known


class Labels(NamedTuple):
    """Labels have a class's number and a confidence for each row."""

    classes: np.ndarray
    confidence: np.ndarray


class Evidence(NamedTuple):
    """Evidence is a check set against one labelling of the pile as it is now."""

    recorded: RecordedCheck
    check: BlindCheck
    rows: np.ndarray  # of the check's images; −1 for one that has gone
    present: np.ndarray  # how many of each image's frozen files are still in the pile
    unchanged: np.ndarray  # and how many of those have the label that the check tested
    claim: Claim


class Delivery(NamedTuple):
    """A delivery holds the class that each row gets, and the evidence for those classes."""

    classes: np.ndarray  # a person's, or else the model's
    confidence: np.ndarray
    is_frozen: bool  # the model's labels are those of a check, and not its newest
    evidence: Evidence | None  # of the check that proves the most, if one proves anything
    reaches_target: bool


def allowed_errors(percent: float, files: int) -> int:
    """Return how many of the files may be wrong at this accuracy."""
    return math.floor(files * (100 - percent) / 100 + 1e-9)


def resolved(decisions: Decisions, numbers: np.ndarray) -> np.ndarray:
    """Return the classes that these are now part of. What is not a class stays as it is."""
    now = np.array([*map(decisions.resolved, range(decisions.next_number)), UNDECIDED])
    return np.where(numbers >= 0, now[numbers.clip(-1)], numbers)


class Pile(NamedTuple):
    """A pile is its rows as they are now, with all that a person and the model say of them."""

    decisions: Decisions
    known: Known
    files: np.ndarray  # for each row
    guesses: Labels  # the model's newest
    rows_of: Callable[[FrozenLabels], np.ndarray]  # `FrozenLabels.rows_in`, perhaps remembered

    @property
    def wanted(self) -> int:
        """Return how many files must be proved right to reach the target."""
        total = int(self.files.sum())
        return total - allowed_errors(self.decisions.target, total)

    def labels(self, frozen: FrozenLabels | None = None) -> Labels:
        """Return a person's label where there is one, else the frozen one, else the newest guess.

        A frozen label gives way if a person has rejected it, or has emptied its class. A row
        whose newest guess has been rejected too has no label until the model has another.
        """
        classes, confidence = (array.copy() for array in self.guesses)
        if frozen:
            rows, (frozen_classes, frozen_confidence) = self.rows_of(frozen), frozen.by_image
            frozen_classes = resolved(self.decisions, frozen_classes)
            is_kept = (rows >= 0) & (self.known.columns(frozen_classes) >= 0)
            classes[rows[is_kept]] = frozen_classes[is_kept]
            confidence[rows[is_kept]] = frozen_confidence[is_kept]
        for row, rejected in self.known.rejected.items():
            if classes[row] in rejected:
                classes[row], confidence[row] = (array[row] for array in self.guesses)
            if classes[row] in rejected:
                classes[row], confidence[row] = UNDECIDED, 0.0
        return Labels(self.known.over(classes), np.where(self.known.by_person, 1.0, confidence))

    def evidence(self, recorded: RecordedCheck, classes: np.ndarray | None = None) -> Evidence:
        """Return what a check shows of these classes, which by default are its own."""
        classes = self.labels(recorded).classes if classes is None else classes
        check, rows = recorded.as_arrays(), self.rows_of(recorded)
        present = np.minimum(check.files, self.files[rows]) * (rows >= 0)
        is_unchanged = classes[rows] == resolved(self.decisions, check.labels)
        is_unchanged &= classes[rows] != UNDECIDED
        is_unchanged &= ~np.isin(check.labels, recorded.split_classes(self.decisions.resolved))
        unchanged = present * is_unchanged
        return Evidence(recorded, check, rows, present, unchanged, claim_of(check, unchanged))


def has_passed(evidence: Evidence, target: float) -> bool:
    """Return whether a check proved its target, or this lower one, of the labels that it froze."""
    recorded, check = evidence.recorded, evidence.check
    allowed = allowed_errors(min(target, recorded.target), recorded.files)
    return claim_of(check, check.files).right >= recorded.files - allowed


def _has_every_class(pile: Pile, frozen: FrozenLabels) -> bool:
    return {*pile.known.numbers} <= {*map(pile.decisions.resolved, frozen.known_classes)}


def _stands(pile: Pile, evidence: Evidence) -> bool:
    """Return whether a check's labels are delivered in place of the model's newest.

    They are until a person labels elsewhere, and those that passed are until there is a new class.
    """
    if not (evidence.claim.right and _has_every_class(pile, evidence.recorded)):
        return False
    if evidence.recorded.is_current or evidence.claim.right >= pile.wanted:
        return True
    return has_passed(evidence, pile.decisions.target)


def _strongest(evidence: list[Evidence]) -> Evidence | None:
    proving = [item for item in reversed(evidence) if item.claim.right]
    return max(proving, key=lambda item: item.claim.right, default=None)


def deliver(pile: Pile) -> Delivery:
    """Return the labels with the best claim that still holds. The model learns on meanwhile."""
    decisions = pile.decisions
    checks = [recorded for recorded in decisions.checks if recorded.answers]
    standing = _strongest([item for item in map(pile.evidence, checks) if _stands(pile, item)])
    kept = decisions.kept if decisions.kept and _has_every_class(pile, decisions.kept) else None
    frozen = standing.recorded if standing else kept
    labels = pile.labels(frozen)
    best = _strongest([pile.evidence(recorded, labels.classes) for recorded in checks])
    return Delivery(
        classes=labels.classes,
        confidence=labels.confidence,
        is_frozen=frozen is not None,
        evidence=best,
        reaches_target=best is not None and best.claim.right >= pile.wanted,
    )


def changes_since(evidence: Evidence, files: int) -> str:
    """Return a sentence on what has happened to the pile since the check, or "" if nothing has."""
    check, present = evidence.check, evidence.present
    uncheckable = evidence.recorded.files - len(check.order)
    # A correction by the check's own answer has already been paid for.
    changed = (present - evidence.unchanged)[check.verdicts != Verdict.DISAGREES].sum()
    counts = [
        (len(check.order) - present.sum(), "file", "been removed"),
        (max(files - present.sum() - uncheckable, 0), "file", "been added"),
        (changed, "label", "changed"),
    ]
    changes = [
        f"{count:,} {noun} has {verb}" if count == 1 else f"{count:,} {noun}s have {verb}"
        for count, noun, verb in counts
        if count
    ]
    return f"Since the check, {' and '.join(changes)}." if changes else ""
