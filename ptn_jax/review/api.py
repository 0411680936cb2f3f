"""What the page can ask for. A route's request is its function's keywords, checked by type."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from ptn_jax.certify import statement
from ptn_jax.errors import InputError, unknown
from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.run_folder import label_files
from ptn_jax.review import browsing, checking, guide
from ptn_jax.review.browsing import Card
from ptn_jax.review.pages import Dealer, Page
from ptn_jax.review.session import Session

_LEAST_CARDS, _MOST_CARDS = 4, 240
_MOST_SIMILAR = 480


class Listed(TypedDict):
    cards: list[Card]
    total: int


class Grouped(TypedDict):
    groups: list[list[Card]]
    total: int


class Recorded(TypedDict):
    event: int  # to undo it by


class Saved(TypedDict):
    saved: str
    claim: str  # empty, if there is no certificate


class Progress(TypedDict):
    target: float  # in percent
    step: str
    remaining: int  # about how many more images
    files: int
    claim: float | None  # the least share of the files that are right
    sentence: str  # the claim, as the certificate has it
    changes: str  # what has lowered it since its check
    corrections: str  # of labels that came with the images
    obstacle: str  # why the target is out of reach
    slips: str


def _window(start: int, count: int) -> tuple[int, int]:
    return max(start, 0), min(max(count, 1), _MOST_CARDS)


def _arguments(route: Callable, request: dict[str, Any]) -> dict[str, Any]:
    """A keyword ends in an underscore where its field's name is one of Python's own."""
    found = {}
    for keyword, spec in list(inspect.signature(route).parameters.items())[1:]:
        value = request.get(name := keyword.removesuffix("_"))
        if not isinstance(value, spec.annotation) or isinstance(value, bool):
            raise InputError(f"The request lacks a proper {name!r}.")
        found[keyword] = value
    return found


def progress(session: Session) -> Progress:
    """Return the next step, the work that is left, and what is proved so far."""
    plan, workload = guide.plan(session), session.workload
    evidence, files = None if workload.waiting else session.delivered.evidence, workload.files.sum()
    return Progress(
        target=session.decisions.target,
        step=plan.step,
        remaining=plan.remaining,
        files=int(files) + workload.waiting,
        claim=evidence.claim.right / int(files) if evidence else None,
        sentence=statement.sentence(evidence.claim, int(files)) if evidence else "",
        changes=delivery.changes_since(evidence, int(files)) if evidence else "",
        corrections=workload.note_on_corrections(session.decisions, session.delivered.classes),
        obstacle=plan.obstacle,
        slips=guide.slips(session),
    )


class Api:
    def __init__(self, session: Session, out: Path, seed: int | None = None) -> None:
        self.session, self.out = session, out
        self.dealer = Dealer(session, np.random.default_rng(seed))

    def act(self, action: str, request: dict[str, Any]) -> dict[str, Any]:
        """Run a route, and return its own part of the reply."""
        if action not in ROUTES:
            raise unknown("action", action, ROUTES)
        return ROUTES[action](self, **_arguments(ROUTES[action], request)) or {}

    def answer(self, action: str, request: dict[str, Any]) -> dict[str, Any]:
        """Run a route, and return its reply with the state of the whole review."""
        reply = self.act(action, request)
        with self.session.lock:
            return {**reply, "state": self.session.remembered("state", self._state, self._key)}

    @property
    def _key(self) -> tuple:
        session = self.session
        return (
            len(session.ledger.events),
            session.rounds,
            session.is_current,
            session.embedding_trouble,
        )

    def _state(self) -> dict[str, Any]:
        overview, check = browsing.overview(self.session), checking.status(self.session)
        if check and check["isUnderWay"]:  # the counts would say which answers are likely
            overview["classes"] = [{"id": c["id"], "name": c["name"]} for c in overview["classes"]]
        return overview | {
            "progress": progress(self.session),
            "check": check,
            "out": str(self.out),
        }


def _list(
    api: Api,
    list_: str,
    start: int,
    count: int,
    class_: int | None,
    order: str | None,
    id_: str | None,
) -> Listed:
    session, (start, count) = api.session, _window(start, count)
    extras: dict[int, Any] = {}  # what some rows' cards say beyond the usual
    with session.lock:
        match list_:
            case "suggested":
                rows = browsing.suggested(session)
            case "class" if class_ is not None and order is not None:
                rows = browsing.members(session, class_, order)
            case "similar" if id_ is not None:
                rows = browsing.similar(session, id_, _MOST_SIMILAR)
            case "typical" if class_ is not None:
                rows = browsing.typical(session, class_, start + count, but=id_)
            case "outliers":
                rows = browsing.outliers(session)
            case "suspects":
                extras = {row: {"likelier": n} for row, n in browsing.suspects(session).items()}
                rows = np.array(list(extras), int)
            case _:
                raise InputError("There is no such list, or the request lacks one of its fields.")
        shown = rows[start : start + count]
        pairs = zip(shown.tolist(), browsing.cards(session, shown), strict=True)
        cards = [card | extras.get(row, {}) for row, card in pairs]
        # An image's neighbours give its label away too.
        checking.note_seen(session, [*(card["id"] for card in cards), id_ or ""])
        return Listed(cards=cards, total=len(rows))


def _groups(api: Api, start: int, count: int) -> Grouped:
    with api.session.lock:
        groups = browsing.groups(api.session, *_window(start, count))
        cards = [browsing.cards(api.session, rows) for rows in groups]
        checking.note_seen(api.session, [card["id"] for group in cards for card in group])
        return Grouped(groups=cards, total=len(browsing.suggested(api.session)))


def _label(api: Api, labels: dict) -> Recorded:
    return Recorded(event=api.session.label(labels))


def _add(api: Api, name: str) -> Recorded:
    with api.session.deciding() as ledger:
        _, classes = ledger.numbered({"": name}, len(api.session.contents))
        return Recorded(event=ledger.record({"kind": "label", "classes": classes, "labels": {}}))


def _rename(api: Api, class_: int, name: str) -> Recorded:
    with api.session.deciding() as ledger:
        return Recorded(event=ledger.rename(class_, name))


def _undo(api: Api, event: int) -> None:
    with api.session.deciding() as ledger:
        ledger.undo(event)


def _target(api: Api, percent: int | float) -> None:
    with api.session.deciding() as ledger:
        ledger.set_target(percent)


def _page(api: Api, count: int, step: str | None) -> Page:
    """The next on the way to the target. With the step "check", the last check's next."""
    return api.dealer.deal(max(_window(0, count)[1], _LEAST_CARDS), only_checks=step == "check")


def _answer(api: Api, page: int, labels: dict, wrong: list | None) -> Recorded:
    return Recorded(event=api.dealer.answer(page, labels, wrong or []))


def _hold(api: Api, page: int, labels: dict) -> None:
    checking.hold(api.session, page, labels)


def _save(api: Api) -> Saved:
    return Saved(claim=api.session.save(api.out), saved=str(api.out / label_files.CSV))


ROUTES: dict[str, Callable[..., Any]] = {
    "state": lambda api: None,
    "list": _list,
    "groups": _groups,
    "label": _label,
    "add": _add,
    "rename": _rename,
    "undo": _undo,
    "target": _target,
    "page": _page,
    "answer": _answer,
    "hold": _hold,
    "check": lambda api: checking.start(api.session, api.dealer.rng),
    "save": _save,
}
