"""The pages of the guided path: proposed labels to correct, or blind questions to answer."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from ptn_jax.certify.risks import Outcome, Source
from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.events import SKIPPED
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.review import browsing, checking, guide
from ptn_jax.review.session import Session

_SECONDS_FOR_THE_MODEL = 3.0  # after which a page comes from its last proposals
_PAGES_KEPT = 100
_FIRST_PAGE_NUMBER = 2**40  # above any check's id, which numbers its pages


class Proposal(TypedDict):
    id: str
    name: str
    label: int
    runnerUp: int
    likelier: NotRequired[int]  # where the model doubts a label that a person gave


class Question(TypedDict):
    """A question holds nothing but the image's id, since anything else could hint at its label."""

    id: str


class Page(TypedDict):
    page: int
    step: str
    cards: list[Proposal] | list[Question]
    choices: NotRequired[list[checking.Choice]]


class _Shown(NamedTuple):
    label: int
    source: int
    doubt: float
    looks: int


class Dealer:
    """The dealer remembers what each page proposed, so that an answer need only correct it."""

    def __init__(self, session: Session, rng: np.random.Generator) -> None:
        self._session, self.rng = session, rng
        self._dealt: dict[int, dict[str, _Shown]] = {}
        first = _FIRST_PAGE_NUMBER + int(rng.integers(2**40))  # so that no earlier run's is taken
        self._numbers = itertools.count(first)

    def _proposal(self, row: int, label: int, doubt: float) -> Proposal:
        session = self._session
        if label == UNDECIDED:  # Its guess was rejected, and the model has yet to learn of that.
            label = browsing.runner_up(session, row, label)
        proposal = Proposal(
            id=session.contents[row],
            name=session.workload.table.pictures[row].name,
            label=label,
            runnerUp=browsing.runner_up(session, row, label),
        )
        if session.known.by_person[row] and label >= 0 and doubt > 0.5:
            proposal["likelier"] = proposal["runnerUp"]
        return proposal

    def _proposals(self, plan: guide.NextStep, count: int) -> Page:
        session, known = self._session, self._session.known
        rows = list(dict.fromkeys(plan.to_label[: 4 * count].tolist()))[:count]
        classes, sources = session.pile.labels().classes, known.sources
        doubts = session.doubts(classes)
        cards = [self._proposal(row, int(classes[row]), doubts[row]) for row in rows]
        number = next(self._numbers)
        self._dealt[number] = {
            card["id"]: _Shown(
                card["label"], int(sources[row]), float(doubts[row]), known.looks[row]
            )
            for row, card in zip(rows, cards, strict=True)
        }
        self._dealt.pop(number - _PAGES_KEPT, None)
        checking.note_seen(session, self._dealt[number])
        return Page(page=number, step="label", cards=sorted(cards, key=lambda card: card["label"]))

    def _questions(self, count: int) -> Page:
        contents, choices = checking.deal(self._session, count)
        check = self._session.decisions.check
        cards = [Question(id=content) for content in contents]
        return Page(page=check.id if check else 0, step="check", cards=cards, choices=choices)

    def deal(self, count: int, *, only_checks: bool = False) -> Page:
        """Return the next page on the way to the target, or else the next of the last check."""
        session = self._session
        with session.lock:
            session.release_held()
            if not (only_checks or guide.plan(session).goes_on):
                session.wait(_SECONDS_FOR_THE_MODEL)
            plan = guide.plan(session)
            if plan.step == "name":
                return Page(page=0, step=plan.step, cards=[])
            if only_checks or plan.goes_on:
                return self._questions(count)
            if plan.step == "check":
                checking.start(session, self.rng)
                return self._questions(count)
            if plan.step == "label":
                return self._proposals(plan, count)
            return Page(page=0, step=plan.step, cards=[])

    def answer(self, number: int, choices: Mapping[str, Any], wrong: list[Any]) -> int:
        """Record a page's answers, and return the event's id.

        On a page of proposals, `choices` are the corrections, `wrong` have no class yet, and the
        rest are accepted. On a blind page, only `choices` are answered.
        """
        session = self._session
        if number < _FIRST_PAGE_NUMBER:
            return checking.answer(session, number, choices)
        with session.deciding() as ledger:
            page, resolved = self._dealt.get(number), session.decisions.resolved
            if page is None or not all(
                isinstance(c, str) and c in page for c in [*choices, *wrong]
            ):
                raise InputError("That page is out of date. Press G.")
            given, classes = ledger.numbered(choices, len(session.contents))
            labels, rejected, outcomes = {}, {}, []
            for content, shown in page.items():
                label = given.get(content, shown.label)
                if content in wrong:
                    if shown.label >= 0:
                        rejected[content] = shown.label
                    if shown.label < 0 or content in session.decisions.rejected:  # twice is enough
                        labels[content] = SKIPPED
                elif (
                    content in given or session.known.looks[session.row_of(content)] == shown.looks
                ):
                    # Accepting a proposal never overrides a decision that the page had not seen.
                    labels[content] = SKIPPED if label == UNDECIDED else label
                was_wrong = content in wrong or resolved(label) != resolved(shown.label)
                source, doubt = Source(shown.source), round(shown.doubt, 4)
                outcomes.append(Outcome(source, doubt, was_wrong, was_unclear=label == SKIPPED))
            event = {"kind": "label", "classes": classes, "labels": labels, "rejected": rejected}
            return ledger.record(event | {"outcomes": outcomes})
