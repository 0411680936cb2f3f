"""What the page can ask for. A route's request is its function's keywords, checked by type."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np

from ptn_jax.errors import InputError, unknown
from ptn_jax.labeling.outputs import label_files
from ptn_jax.review import browsing, checking
from ptn_jax.review.browsing import Card
from ptn_jax.review.session import Session

_MOST_CARDS = 240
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


class Api(NamedTuple):
    session: Session
    out: Path

    def answer(self, action: str, request: dict[str, Any]) -> dict[str, Any]:
        """Every answer brings the state of the whole along."""
        if action not in ROUTES:
            raise unknown("action", action, ROUTES)
        found = ROUTES[action](self, **_arguments(ROUTES[action], request)) or {}
        with self.session.lock:
            state = browsing.overview(self.session) | {
                "check": checking.status(self.session),
                "thresholds": checking.sizes(self.session),
                "out": str(self.out),
            }
        return {**found, "state": state}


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
            case "outliers":
                rows = browsing.outliers(session)
            case "suspects":
                extras = {row: {"likelier": n} for row, n in browsing.suspects(session).items()}
                rows = np.array(list(extras), int)
            case "check":
                frozen = checking.next_rows(session, min(start + count, len(session.contents)))
                extras = {row: {"label": n, "byPerson": False} for row, n in frozen}
                rows = np.array(list(extras), int)
            case _:
                raise InputError("There is no such list, or the request lacks one of its fields.")
        shown = rows[start : start + count]
        pairs = zip(shown.tolist(), browsing.cards(session, shown), strict=True)
        return Listed(cards=[card | extras.get(row, {}) for row, card in pairs], total=len(rows))


def _groups(api: Api, start: int, count: int) -> Grouped:
    with api.session.lock:
        groups = browsing.groups(api.session, *_window(start, count))
        cards = [browsing.cards(api.session, rows) for rows in groups]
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


def _check(api: Api, threshold: int | float) -> None:
    checking.start(api.session, threshold, np.random.default_rng())


def _judge(api: Api, check: int, labels: dict) -> Recorded:
    return Recorded(event=checking.judge(api.session, check, labels))


def _save(api: Api) -> Saved:
    api.session.save(api.out)
    return Saved(saved=str(api.out / label_files.CSV))


ROUTES: dict[str, Callable[..., Any]] = {
    "state": lambda api: None,
    "list": _list,
    "groups": _groups,
    "label": _label,
    "add": _add,
    "rename": _rename,
    "undo": _undo,
    "check": _check,
    "judge": _judge,
    "save": _save,
}
