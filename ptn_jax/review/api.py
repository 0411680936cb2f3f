"""What the page can ask for, as functions from a request's JSON to its answer's."""

from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.errors import InputError, unknown
from ptn_jax.labeling import browsing, checking, outputs
from ptn_jax.labeling.session import Session

Json = dict[str, Any]

_MOST_CARDS = 240
_MOST_SIMILAR = 480


def _field(request: Json, name: str, kind: Any) -> Any:
    value = request.get(name)
    if not isinstance(value, kind) or isinstance(value, bool):
        raise InputError(f"The request lacks a proper {name!r}.")
    return value


def _window(request: Json) -> tuple[int, int]:
    start, count = _field(request, "start", int), _field(request, "count", int)
    return max(start, 0), min(max(count, 1), _MOST_CARDS)


class Api:
    ACTIONS = (
        "state",
        "list",
        "groups",
        "label",
        "add",
        "rename",
        "undo",
        "check",
        "judge",
        "save",
    )

    def __init__(self, session: Session, out: Path) -> None:
        self._session, self._out = session, out

    def answer(self, action: str, request: Json) -> Json:
        """Every answer brings the state of the whole along."""
        if action not in self.ACTIONS:
            raise unknown("action", action, self.ACTIONS)
        found = getattr(self, f"_{action}")(request)
        with self._session.lock:
            state = browsing.overview(self._session) | {
                "check": checking.status(self._session),
                "thresholds": checking.sizes(self._session),
                "out": str(self._out),
            }
        return found | {"state": state}

    def _state(self, request: Json) -> Json:
        return {}

    def _rows(self, request: Json, end: int) -> tuple[np.ndarray, dict[int, Json]]:
        """A list's rows, and what their cards say beyond the usual."""
        session = self._session
        match _field(request, "list", str):
            case "suggested":
                return browsing.suggested(session), {}
            case "class":
                number, order = _field(request, "class", int), _field(request, "order", str)
                return browsing.members(session, number, order), {}
            case "similar":
                return browsing.similar(session, _field(request, "id", str), _MOST_SIMILAR), {}
            case "outliers":
                return browsing.outliers(session), {}
            case "suspects":
                likelier = browsing.suspects(session)
                return np.array(list(likelier), int), {
                    r: {"likelier": n} for r, n in likelier.items()
                }
            case "check":
                frozen = dict(checking.next_rows(session, end))
                extras = {row: {"label": n, "byPerson": False} for row, n in frozen.items()}
                return np.array(list(frozen), int), extras
        raise InputError("There is no such list.")

    def _list(self, request: Json) -> Json:
        start, count = _window(request)
        with self._session.lock:
            rows, extras = self._rows(request, min(start + count, len(self._session.contents)))
            shown = rows[start : start + count]
            pairs = zip(shown.tolist(), browsing.cards(self._session, shown), strict=True)
            return {
                "cards": [card | extras.get(row, {}) for row, card in pairs],
                "total": len(rows),
            }

    def _groups(self, request: Json) -> Json:
        with self._session.lock:
            groups = browsing.groups(self._session, *_window(request))
            total = len(browsing.suggested(self._session))
            return {
                "groups": [browsing.cards(self._session, rows) for rows in groups],
                "total": total,
            }

    def _label(self, request: Json) -> Json:
        return {"event": self._session.label(_field(request, "labels", dict).items())}

    def _add(self, request: Json) -> Json:
        return {"event": self._session.add_class(_field(request, "name", str))}

    def _rename(self, request: Json) -> Json:
        number, name = _field(request, "class", int), _field(request, "name", str)
        return {"event": self._session.rename(number, name)}

    def _undo(self, request: Json) -> Json:
        self._session.undo(_field(request, "event", int))
        return {}

    def _check(self, request: Json) -> Json:
        threshold = _field(request, "threshold", int | float)
        checking.start(self._session, threshold, np.random.default_rng())
        return {}

    def _judge(self, request: Json) -> Json:
        labels = _field(request, "labels", dict).items()
        return {"event": checking.judge(self._session, _field(request, "check", int), labels)}

    def _save(self, request: Json) -> Json:
        self._session.save(self._out)
        return {"saved": str(self._out / outputs.CSV)}
