"""This module makes the pages of the Go tab: proposed labels to correct, or blind questions."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from ptn_jax.certify.risks import Outcome, Source
from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.events import SKIPPED, Event
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.review import browsing, checking, guide
from ptn_jax.review.session import Session

_SECONDS_FOR_THE_MODEL = 3.0  # After that, a page uses its earlier proposals.
_PAGES_KEPT = 100
_FIRST_PAGE_NUMBER = 2**40  # A blind page has its check's id, which is always lower.


class Question(TypedDict):
    """A question holds nothing but the image's id, since anything else could hint at its label."""

    id: str


class Page(TypedDict):
    """A page has the images of one step, and a number that its answer gives back."""

    page: int
    step: str
    cards: list[browsing.Card] | list[Question]
    choices: NotRequired[list[checking.Choice]]


class Answered(TypedDict):
    """This is the reply to a page's answers."""

    event: int | None
    overtaken: int  # So many of the accepted images had been decided elsewhere in the meantime.


class _Proposed(NamedTuple):
    """This is what a page proposed for an image, and how likely that was to be wrong."""

    label: int
    source: int
    doubt: float
    revision: str


class Dealer:
    """The dealer makes each page and remembers it, to learn how often its proposals were wrong."""

    def __init__(self, session: Session, rng: np.random.Generator) -> None:
        self._session, self.rng = session, rng
        self._dealt: dict[int, dict[str, _Proposed]] = {}
        first = _FIRST_PAGE_NUMBER + int(
            rng.integers(2**40)
        )  # An open tab may have an earlier run's.
        self._numbers = itertools.count(first)

    def _proposal(self, row: int, label: int, doubt: float) -> browsing.Card:
        """Return a row's card, with the likelier class if a person's label looks wrong."""
        session = self._session
        if label == UNDECIDED:  # Its guess was rejected, and the model has yet to learn of that.
            label = browsing.runner_up(session, row, label)
        proposal = browsing.card(session, row, label)
        if session.known.by_person[row] and label >= 0 and doubt > 0.5:
            proposal["likelier"] = proposal["runnerUp"]
        return proposal

    def _proposals(self, plan: guide.NextStep, count: int) -> Page:
        """Return a page of proposed labels, sorted by class."""
        session, known = self._session, self._session.known
        wanted = dict.fromkeys(
            plan.to_label[: 4 * count + len(session.changed_files.problems)].tolist()
        )
        rows = list(itertools.islice((row for row in wanted if not session.problem_of(row)), count))
        classes, sources = session.pile.labels().classes, known.sources
        doubts = session.doubts(classes)
        cards = [self._proposal(row, int(classes[row]), doubts[row]) for row in rows]
        number = next(self._numbers)
        self._dealt[number] = {
            card["id"]: _Proposed(
                card["label"], int(sources[row]), float(doubts[row]), card["revision"]
            )
            for row, card in zip(rows, cards, strict=True)
        }
        self._dealt.pop(number - _PAGES_KEPT, None)
        checking.note_seen(session, self._dealt[number])
        return Page(page=number, step="label", cards=sorted(cards, key=lambda card: card["label"]))

    def _questions(self, count: int) -> Page:
        """Return the next page of the last check's questions."""
        contents, choices = checking.deal(self._session, count)
        check = self._session.decisions.check
        cards = [Question(id=content) for content in contents]
        return Page(page=check.id if check else 0, step="check", cards=cards, choices=choices)

    def deal(self, count: int, questions: int, *, only_checks: bool = False) -> Page:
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
                return self._questions(questions)
            if plan.step == "check":
                checking.start(session, self.rng)
                return self._questions(questions)
            if plan.step == "label":
                return self._proposals(plan, count)
            return Page(page=0, step=plan.step, cards=[])

    def _outcomes(self, page: dict[str, _Proposed], event: Event) -> list[Outcome]:
        """Return what became of each proposal of a page, with this event and those before it."""
        session, resolved, outcomes = self._session, self._session.decisions.resolved, []
        for content, shown in page.items():
            row = session.row_of(content)
            label = event["labels"].get(content, session.known.decided[row])
            proposed, is_rejected_now = resolved(shown.label), content in event["rejected"]
            is_rejected = is_rejected_now or proposed in session.known.rejected.get(row, ())
            if label != UNDECIDED or is_rejected:
                was_wrong = is_rejected_now or bool(resolved(label) != proposed)
                was_unclear = bool(label == SKIPPED) and not is_rejected
                outcomes.append(
                    Outcome(Source(shown.source), round(shown.doubt, 4), was_wrong, was_unclear)
                )
        return outcomes

    def answer(
        self,
        number: int | None,
        choices: Mapping[str, Any],
        wrong: list[Any],
        accepted: Mapping[str, Any] | None,
    ) -> Answered:
        """Record a page's answers. On a blind page, those are its `choices` and no others.

        On a page of proposals, `choices` are corrections and `wrong` have no class yet. `accepted`
        has each other image's label and revision, by default as they were dealt. Accepting never
        overrides a decision that the page had not seen.
        """
        session = self._session
        if number is not None and number < _FIRST_PAGE_NUMBER:
            return Answered(event=checking.answer(session, number, choices), overtaken=0)
        with session.deciding() as ledger:
            page = self._dealt.get(number or 0, {})
            was_dealt = all(isinstance(content, str) and content in page for content in wrong)
            if not was_dealt or (not page and accepted is None):
                raise InputError("That page is out of date. Press G.")
            if accepted is None:
                accepted = {
                    content: [shown.label, shown.revision] for content, shown in page.items()
                }
            if not all(isinstance(pair, list) and len(pair) == 2 for pair in accepted.values()):
                raise InputError("An accepted image needs its label and its revision.")
            rest = {c: pair for c, pair in accepted.items() if c not in choices and c not in wrong}
            unchanged = {
                content: SKIPPED if label == UNDECIDED else label
                for content, (label, revision) in rest.items()
                if revision == session.revision(session.row_of(content))
            }
            event = session.label_event(
                unchanged | dict(choices), {c: page[c].label for c in wrong}
            )
            event["outcomes"] = self._outcomes(page, event)
            is_empty = not (event["labels"] or event["rejected"] or event["outcomes"])
            return Answered(
                event=None if is_empty else ledger.record(event),
                overtaken=len(rest) - len(unchanged),
            )
