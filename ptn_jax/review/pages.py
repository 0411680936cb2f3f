"""The pages of the guided path: proposed labels with a few plants among them, and their answers."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from ptn_jax.errors import InputError
from ptn_jax.labeling.decisions.events import SKIPPED
from ptn_jax.labeling.decisions.known import UNDECIDED
from ptn_jax.review import browsing, checking, guide
from ptn_jax.review.session import Session

_SECONDS_FOR_THE_MODEL = 3.0  # after which a page comes from its last proposals
_PLANTS = {"label": 1, "check": 2}  # and at times one more, so that counting them is no use
_CHANCE_OF_ONE_MORE = 0.25
_LEAST_SOURCES = 12
_SPARE_CARDS = 8
_PAGES_KEPT = 100


class Card(TypedDict):
    id: str
    name: str
    label: int
    runnerUp: int
    truth: NotRequired[int]  # of a plant, once it has been missed


class Page(TypedDict):
    page: int
    step: str
    cards: list[Card]


class Answered(TypedDict):
    event: int
    missed: list[Card]


class _Dealt(NamedTuple):
    cards: dict[str, Card]
    doubts: dict[str, float]
    plants: dict[str, int]  # their true classes
    check: int | None


class Dealer:
    """It keeps each page's plants from the browser until the page is answered."""

    def __init__(self, session: Session, rng: np.random.Generator) -> None:
        self._session, self.rng = session, rng
        self._dealt: dict[int, _Dealt] = {}
        self._numbers = itertools.count(int(rng.integers(2**40)))  # no earlier run's
        self._last_shown: dict[str, int] = {}
        self._answered: dict[int, tuple[int, _Dealt]] = {}  # by the event

    def _card(self, row: int, label: int, runner_up: int | None = None) -> Card:
        session = self._session
        if label in session.known.rejected.get(row, ()):  # the model has yet to hear of that
            label = browsing.runner_up(session, row, label)
        return Card(
            id=session.contents[row],
            name=session.workload.table.pictures[row].name,
            label=label,
            runnerUp=browsing.runner_up(session, row, label) if runner_up is None else runner_up,
        )

    def _plants(self, step: str, others: list[int]) -> list[Card]:
        """Images that were labelled earlier, each under the class most easily taken for its own."""
        session, known = self._session, self._session.known
        is_source = (known.decided >= 0) & ~np.isin(np.arange(len(known.decided)), others)
        is_source[list(browsing.suspects(session))] = False  # its plant might be right
        if (is_source & (known.is_trusted | known.is_in_run)).sum() >= _LEAST_SOURCES:
            is_source &= known.is_trusted | known.is_in_run
        sources = self.rng.permutation(np.flatnonzero(is_source))[:200].tolist()
        sources.sort(key=lambda row: self._last_shown.get(session.contents[row], -1))
        is_short = step == "check" and session.decisions.plants.lacking
        count = _PLANTS[step] + bool(is_short or self.rng.random() < _CHANCE_OF_ONE_MORE)
        truths = {row: int(known.decided[row]) for row in sources[:count]}
        cards = [
            self._card(row, browsing.runner_up(session, row, own), own)
            for row, own in truths.items()
        ]
        return [card for card in cards if card["label"] >= 0]

    def _rows(self, plan: guide.Plan, step: str, count: int) -> dict[int, int]:
        """Each with the class to show."""
        session, known = self._session, self._session.known
        shown = known.over(session.guessed)
        rows = {row: int(shown[row]) for row in plan.first[:count].tolist()}
        if step == "check":
            in_order = checking.waiting(session, known.is_trusted | known.is_in_run, count)
            rows = dict(list((rows | in_order).items())[:count])
        # Once nothing else is left, labels are shown again, for the plants to be among.
        again = self.rng.permutation(np.flatnonzero(known.by_person))
        filling = (
            plan.doubtful[: 4 * count]
            if len(plan.doubtful) or rows
            else again[: len(again) // 2][:8]
        )
        for row in filling.tolist() if step == "label" or not rows else []:
            if len(rows) < count:
                rows.setdefault(row, int(shown[row]))
        return rows

    def deal(self, count: int, only_checks: bool = False) -> Page:
        session = self._session
        session.wait(_SECONDS_FOR_THE_MODEL)
        with session.lock:
            plan = guide.plan(session)
            step = "check" if only_checks and plan.step != "name" else plan.step
            if step not in _PLANTS or (only_checks and not session.decisions.check):
                return Page(page=0, step=step, cards=[])
            if step == "check" and not (plan.goes_on or only_checks):
                checking.start(session, None, self.rng)
                plan = guide.plan(session)._replace(goes_on=True)
            if only_checks:
                plan = guide.Plan("check", goes_on=True)
            elif step == "check":  # the last page need not be full
                count = min(count, plan.remaining + _SPARE_CARDS)
            rows = self._rows(plan, step, count)
            while not (plants := self._plants(step, list(rows))) and len(rows) > 1:
                rows = dict(list(rows.items())[: len(rows) // 2])  # they hold every labelled image
            rows = dict(list(rows.items())[: max(count - len(plants), 1)])
            cards = [self._card(row, label) for row, label in rows.items()]
            shown = session.guessed
            shown[list(rows)] = list(rows.values())
            doubts, check = guide.doubts(session, shown), session.decisions.check
            number = next(self._numbers)
            self._dealt[number] = _Dealt(
                cards={card["id"]: card for card in cards + plants},
                doubts={card["id"]: float(doubts[session.row_of(card["id"])]) for card in cards},
                plants={card["id"]: card["runnerUp"] for card in plants},
                check=check.id if check and plan.goes_on else None,
            )
            self._dealt.pop(number - _PAGES_KEPT, None)
            self._last_shown |= dict.fromkeys(self._dealt[number].cards, number)
            mixed = [(cards + plants)[place] for place in self.rng.permutation(len(cards + plants))]
            return Page(page=number, step=step, cards=sorted(mixed, key=lambda card: card["label"]))

    def answer(self, number: int, choices: Mapping[str, Any], wrong: list[Any]) -> Answered:
        """`choices` are the corrections. `wrong` have no class yet, and the rest are accepted."""
        session = self._session
        with session.deciding() as ledger:
            page, resolved = self._dealt.get(number), session.decisions.resolved
            if page is None or not all(
                isinstance(c, str) and c in page.cards for c in [*choices, *wrong]
            ):
                raise InputError("That page has been answered, or is out of date. Press G.")
            given, classes = ledger.numbered(choices, len(session.contents))
            shown = {content: resolved(card["label"]) for content, card in page.cards.items()}
            accepted = {
                c for c in shown if c not in wrong and resolved(given.get(c, shown[c])) == shown[c]
            }
            # A merge may have made a plant's label right.
            plants = {
                c: c not in accepted for c, own in page.plants.items() if resolved(own) != shown[c]
            }
            labels, rejected = self._decided(page, shown | given, wrong)
            if not all(plants.values()):  # what was let pass on such a page means nothing
                labels = {
                    content: own for content, own in labels.items() if content not in accepted
                }
            event = {
                "kind": "page",
                "check": page.check,
                "classes": classes,
                "labels": labels,
                "rejected": rejected,
                "plants": plants,
                "outcomes": [[round(own, 4), c not in accepted] for c, own in page.doubts.items()],
            }
            recorded = ledger.record(event)
            del self._dealt[number]
            missed = [
                page.cards[c] | {"truth": page.plants[c]} for c, ok in plants.items() if not ok
            ]
            if not missed:
                self._answered = {recorded: (number, page)}
            return Answered(event=recorded, missed=missed)  # type: ignore[typeddict-item]

    def _decided(
        self, page: _Dealt, classes: dict[str, int], wrong: list[str]
    ) -> tuple[dict[str, int], dict[str, int]]:
        """The labels and the rejected classes. Plants reach neither."""
        labels, rejected = {}, {}
        for content in page.doubts:
            if content not in wrong:
                labels[content] = SKIPPED if classes[content] == UNDECIDED else classes[content]
                continue
            if (shown := page.cards[content]["label"]) >= 0:
                rejected[content] = shown
            if shown < 0 or content in self._session.decisions.rejected:  # twice is enough
                labels[content] = SKIPPED
        return labels, rejected

    def take_back(self, event: int) -> None:
        """After an undo, the last page may be answered again, unless it gave its plants away."""
        if event in self._answered:
            number, page = self._answered.pop(event)
            self._dealt[number] = page
