"""This module has the routes that the page calls. A request's fields are a route's arguments."""

import inspect
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from ptn_jax.certify import statement
from ptn_jax.errors import InputError, unknown
from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.decisions.events import clean_name
from ptn_jax.labeling.decisions.ledger import current_request
from ptn_jax.labeling.run_folder import label_files
from ptn_jax.review import browsing, checking, guide, undoing
from ptn_jax.review.browsing import Card
from ptn_jax.review.pages import Answered, Dealer, Page
from ptn_jax.review.session import Session

_LEAST_CARDS, _MOST_CARDS = 4, 240
_MOST_SIMILAR = 480
_LISTINGS_KEPT = 8
_RECENT_EVENTS = 2000  # A request that is sent again is looked for among these.


class CardList(TypedDict):
    """This is one page of a list of images, with the length of the whole list."""

    cards: list[Card]
    total: int
    listing: str  # Later pages of the same list give it back, and so keep its order.


class CardGroups(TypedDict):
    """This is one page of groups of similar images, with the number of groups."""

    groups: list[list[Card]]
    total: int


class Recorded(TypedDict):
    """This is the reply to a decision, with the id of the event that records it."""

    event: int | None  # It is None if there was nothing to record.


class Saved(TypedDict):
    """This is the reply to an export: the path of labels.csv, and what is proved about it."""

    saved: str
    claim: str  # empty, if there is no certificate


class Progress(TypedDict):
    """Progress says how far a review is from its target, in numbers and in sentences."""

    target: float  # in percent
    step: str
    remaining: int  # about how many more images
    files: int
    claim: float | None  # the least share of the files that are right
    sentence: str  # the claim, as the certificate has it
    changes: str  # what has changed since the check
    corrections: str  # a note on the labels of --labeled that were corrected
    obstacle: str  # why the target is out of reach
    slips: str  # a warning if the person's answers often contradict their own labels


def _window(start: int, count: int) -> tuple[int, int]:
    """Return the start and the size of a page, within their limits."""
    return max(start, 0), min(max(count, 1), _MOST_CARDS)


def _arguments(route: Callable, request: dict[str, Any]) -> dict[str, Any]:
    """Return a route's arguments from a request, each checked against its type annotation.

    A parameter ends in an underscore where its field has a name that Python uses.
    """
    arguments = {}
    for keyword, spec in list(inspect.signature(route).parameters.items())[1:]:
        value = request.get(name := keyword.removesuffix("_"))
        if not isinstance(value, spec.annotation) or (
            isinstance(value, bool) and spec.annotation != bool | None
        ):
            raise InputError(f"The request lacks a proper {name!r}.")
        arguments[keyword] = value
    return arguments


def progress(session: Session) -> Progress:
    """Return the next step, the work that is left, and what is proved so far."""
    plan, workload = guide.plan(session), session.workload
    evidence = None if workload.waiting else session.delivered.evidence
    files = int(workload.files.sum())
    return Progress(
        target=session.decisions.target,
        step=plan.step,
        remaining=plan.remaining,
        files=files + workload.waiting,
        claim=evidence.claim.right / files if evidence else None,
        sentence=statement.sentence(evidence.claim, files) if evidence else "",
        changes=delivery.changes_since(evidence, files) if evidence else "",
        corrections=workload.note_on_corrections(session.decisions, session.delivered.classes),
        obstacle=plan.obstacle,
        slips=guide.slips(session),
    )


class Api:
    """The API answers the requests of every tab of one review."""

    def __init__(self, session: Session, out: Path, seed: int | None = None) -> None:
        self.session, self.out = session, out
        self.dealer = Dealer(session, np.random.default_rng(seed))
        self.listings: dict[str, list[str]] = {}

    def act(self, action: str, request: dict[str, Any]) -> dict[str, Any]:
        """Run a route, and return what it replies, without the state of the review."""
        if action not in ROUTES:
            raise unknown("action", action, ROUTES)
        return ROUTES[action](self, **_arguments(ROUTES[action], request)) or {}

    def _changed(self, shown: Any) -> dict[str, browsing.Decision]:
        """Return the decisions that differ from a page's. `shown` has each card's revision."""
        session, row_of = self.session, self.session.workload.table.row_of
        changed = {
            content: browsing.decision_on(session, row_of[content])
            for content, revision in (shown if isinstance(shown, dict) else {}).items()
            if content in row_of and revision != session.revision(row_of[content])
        }
        checking.note_seen(session, changed)
        return changed

    def _act_once(self, action: str, request: dict[str, Any]) -> dict[str, Any]:
        """Run a route, unless the log shows that this request has been carried out already."""
        if "request" not in request or action not in _EVENTS_OF:
            return self.act(action, request)
        request_id = str(request["request"])[:64]
        with self.session.lock:  # The first try may still be running.
            for event in self.session.ledger.events[-_RECENT_EVENTS:]:
                if event.get("request") == request_id and event["kind"] in _EVENTS_OF[action]:
                    return {"event": event["id"], "said": "Took back the last step.", "images": []}
            token = current_request.set(request_id)
            try:
                return self.act(action, request)
            finally:
                current_request.reset(token)

    def answer(self, action: str, request: dict[str, Any]) -> dict[str, Any]:
        """Run a route, and add the review's state and the page's changed cards to its reply."""
        reply = self._act_once(action, request)
        with self.session.lock:
            changed = self._changed(request.get("shown"))
            state = self.session.remembered("state", self._state, self._state_key)
            return {**reply, "changed": changed, "state": state}

    @property
    def _state_key(self) -> tuple:
        """Return a value that changes whenever the state does."""
        session = self.session
        return (
            len(session.ledger.events),
            session.rounds,
            session.is_current,
            session.embedding_trouble,
            len(session.changed_files.problems),
        )

    def _state(self) -> dict[str, Any]:
        """Return all that the page shows around its images."""
        overview, check = browsing.overview(self.session), checking.status(self.session)
        if check and check["isUnderWay"]:  # The counts would say which answers are likely.
            overview["classes"] = [{"id": c["id"], "name": c["name"]} for c in overview["classes"]]
        return overview | {
            "progress": progress(self.session),
            "check": check,
            "out": str(self.out),
        }


def _rows_of_list(session: Session, name: str, fields: dict[str, Any]) -> np.ndarray:
    """Return the rows of the list with this name, in the order that it is shown in."""
    match name, fields:
        case "suggested", _:
            return browsing.suggested(session)
        case "class", {"class": int(number), "order": str(order)}:
            return browsing.members(session, number, order)
        case "similar", {"id": str(content)}:
            return browsing.similar(session, content, _MOST_SIMILAR)
        case "typical", {"class": int(number)}:
            return browsing.typical(session, number, _MOST_CARDS, leaving_out=fields["id"])
        case "search", {"text": str(text)}:
            return browsing.matching(session, text)
        case "ids", {"ids": list(contents)}:
            row_of = session.workload.table.row_of
            return np.array([row_of[c] for c in map(str, contents) if c in row_of], int)
        case "outliers", _:
            return browsing.outliers(session)
        case "suspects", _:
            return np.array(list(browsing.suspects(session)), int)
    raise InputError("There is no such list, or the request lacks one of its fields.")


def _list(
    api: Api,
    list_: str,
    start: int,
    count: int,
    class_: int | None,
    order: str | None,
    id_: str | None,
    ids: list | None,
    text: str | None,
    listing: str | None,
) -> CardList:
    """Return a page of a list, and keep the list's order for the pages that follow."""
    session, (start, count) = api.session, _window(start, count)
    with session.lock:
        contents = api.listings.pop(listing or "", None)
        if contents is None:
            fields = {"class": class_, "order": order, "id": id_, "ids": ids, "text": text}
            contents = [session.contents[row] for row in _rows_of_list(session, list_, fields)]
        listing = listing or secrets.token_hex(8)
        if len(contents) > count and list_ not in ("suggested", "typical"):  # Those have one page.
            api.listings = dict([*api.listings.items(), (listing, contents)][-_LISTINGS_KEPT:])
        rows = np.array(
            [session.row_of(content) for content in contents[start : start + count]], int
        )
        cards, likelier = browsing.cards(session, rows), browsing.suspects(session)
        for row, card in zip(rows.tolist(), cards, strict=True):
            if list_ == "suspects" and row in likelier:
                card["likelier"] = card["runnerUp"] = likelier[row]
        # An image's neighbours give its label away too.
        checking.note_seen(session, [*(card["id"] for card in cards), id_ or ""])
        return CardList(cards=cards, total=len(contents), listing=listing)


def _groups(api: Api, start: int, count: int, size: int | None) -> CardGroups:
    """Return a page of groups of similar images, for a person to name."""
    size = min(max(size or browsing.GROUP_SIZE, 2), browsing.GROUP_SIZE)
    with api.session.lock:
        groups = browsing.groups(api.session, *_window(start, count), size)
        cards = [browsing.cards(api.session, rows) for rows in groups]
        checking.note_seen(api.session, [card["id"] for group in cards for card in group])
        return CardGroups(groups=cards, total=len(browsing.suggested(api.session)))


def _label(api: Api, labels: dict, wrong: dict | None) -> Recorded:
    return Recorded(event=api.session.label(labels, wrong))


def _add(api: Api, name: str) -> Recorded:
    """Add a class that has no images yet."""
    with api.session.deciding() as ledger:
        _, classes = ledger.numbered({"": name}, len(api.session.contents))
        if not classes:  # Another tab has added it.
            return Recorded(event=None)
        return Recorded(event=ledger.record({"kind": "label", "classes": classes, "labels": {}}))


def _rename(api: Api, class_: int, name: str, refuses_merge: bool | None) -> Recorded:
    """Rename a class. Another class's name merges the two, unless `refuses_merge` is set."""
    with api.session.deciding() as ledger:
        twin = ledger.decisions.number_of(clean_name(name))
        if refuses_merge and twin not in (None, ledger.decisions.resolved(class_)):
            raise InputError(f"There is a class {name!r} already. Use Merge to join the two.")
        return Recorded(event=ledger.rename(class_, name))


def _remove(api: Api, class_: int) -> Recorded:
    with api.session.deciding() as ledger:
        return Recorded(event=ledger.remove(class_))


def _undo(api: Api, event: int | None) -> undoing.Undone | None:
    """Take back the last step, or else the one event that is named."""
    with api.session.deciding() as ledger:
        if event is None:
            return undoing.undo_last(ledger)
        ledger.undo(event)
        return None


def _target(api: Api, percent: int | float) -> None:
    with api.session.deciding() as ledger:
        ledger.set_target(percent)


def _page(api: Api, count: int, questions: int | None, step: str | None) -> Page:
    """Return the next page on the way to the target. The step "check" asks for blind questions."""
    sizes = (max(_window(0, size)[1], _LEAST_CARDS) for size in (count, questions or count))
    return api.dealer.deal(*sizes, only_checks=step == "check")


def _answer(
    api: Api, page: int | None, labels: dict, wrong: list | None, accepted: dict | None
) -> Answered:
    return api.dealer.answer(page, labels, wrong or [], accepted)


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
    "remove": _remove,
    "undo": _undo,
    "target": _target,
    "page": _page,
    "answer": _answer,
    "hold": _hold,
    "check": lambda api: checking.start(api.session, api.dealer.rng),
    "save": _save,
}
# These are the events that show a route to have been carried out. The others can be repeated.
_EVENTS_OF = {
    "label": ("label",),
    "add": ("label",),
    "answer": ("label",),
    "rename": ("rename",),
    "remove": ("remove",),
    "undo": ("undo",),
    "check": ("check",),
}
