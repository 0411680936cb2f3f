"""A simulated reviewer, who works through `ptn review` by the routes that its page calls."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.labeling.decisions.ledger import Ledger, Unsaved
from ptn_jax.labeling.inputs.workload import Workload
from ptn_jax.review import proposals
from ptn_jax.review.api import Api
from ptn_jax.review.session import Proposer, Session

PAGE = 32  # images, as on a laptop
GROUPS = 4


class Outcome(NamedTuple):
    looked_at: int  # images shown, with the plants and any that are shown twice
    reached_at: int  # those by which the delivered labels had the target's accuracy
    is_done: bool
    was_false: bool  # some claim, at some moment


class Reviewer:
    def __init__(
        self, api: Api, truth: np.ndarray, rng: np.random.Generator, overlooks: float
    ) -> None:
        self.api, self.session, self.rng = api, api.session, rng
        self._truth, self._overlooks = truth, overlooks
        self.looked_at, self.reached_at, self.was_false = 0, 0, False

    def ask(self, action: str, **fields: Any) -> dict[str, Any]:
        answer = self.api.answer(action, fields)
        self.session.wait()
        progress = self.api.answer("state", {})["state"]["progress"]
        names = self.session.decisions.names
        as_truth = np.array([int(names.get(n, -1)) for n in range(max(names, default=0) + 2)])
        is_right = as_truth[self.session.delivered.classes] == self._truth
        accuracy = np.average(is_right, weights=self.session.workload.files)
        self.was_false |= (progress["claim"] or 0) > accuracy + 1e-9
        if not self.reached_at and 100 * accuracy >= progress["target"]:
            self.reached_at = self.looked_at
        return answer | {"progress": progress}

    def _name_of(self, card: dict[str, Any]) -> str:
        return str(self._truth[self.session.row_of(card["id"])])

    def discover(self) -> None:
        """Name each row's images that are like its first, until a page ends with two classes."""
        while len(self.session.decisions.names) < 2:
            for cards in self.ask("groups", start=0, count=GROUPS)["groups"]:
                self.looked_at += len(cards)
                name = self._name_of(cards[0])
                self.ask("label", labels={c["id"]: name for c in cards if self._name_of(c) == name})

    def answer_page(self, **fields: Any) -> dict[str, Any]:
        page, names = (
            self.api.answer("page", {"count": PAGE, **fields}),
            self.session.decisions.names,
        )
        self.looked_at += len(page["cards"])
        if not page["cards"]:
            return self.ask("state")["progress"]
        wrong = [card for card in page["cards"] if names.get(card["label"]) != self._name_of(card)]
        noticed = {c["id"]: self._name_of(c) for c in wrong if self.rng.random() >= self._overlooks}
        return self.ask("answer", page=page["page"], labels=noticed, wrong=[])["progress"]

    def outcome(self, progress: dict[str, Any]) -> Outcome:
        reached_at = self.reached_at or self.looked_at
        return Outcome(self.looked_at, reached_at, progress["step"] == "done", self.was_false)


@contextlib.contextmanager
def reviewer(
    work: Workload,
    solver: Any,
    truth: np.ndarray,
    seed: int,
    propose: Proposer = proposals.propose,
    overlooks: float = 0.0,
) -> Iterator[Reviewer]:
    with contextlib.closing(Session(work, solver, Ledger(Unsaved()), propose=propose)) as session:
        yield Reviewer(
            Api(session, Path(), seed), truth, np.random.default_rng([seed, 1]), overlooks
        )
