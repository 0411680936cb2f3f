"""This module simulates a reviewer, who works through `ptn review` by its page's routes."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.labeling.decisions.events import SKIPPED
from ptn_jax.labeling.decisions.ledger import Ledger, Unsaved
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.review import api as api_module
from ptn_jax.review import proposals
from ptn_jax.review.api import Api
from ptn_jax.review.session import Proposer, Session

PAGE = 32  # images, as on a laptop
GROUPS = 4
KEYS_TO_TYPE_A_CLASS = 4  # three letters and Enter

# From an image's true class and the class that is proposed, if any, to an answer or "can't tell".
Judge = Callable[[int, int | None], int | None]


def careful(truth: int, proposed: int | None) -> int:
    """Return the true class, whatever is proposed."""
    return truth


class Effort(NamedTuple):
    """An effort records the work that a simulated review took, and whether it claimed too much."""

    looked_at: int  # images shown, counting each time that one is shown again
    distinct: int
    keys: int
    reached_at: int  # the images shown by the time the delivered labels had the target's accuracy
    is_done: bool
    was_false: bool  # some claim, at some moment
    forecasts: list[tuple[int, int]]  # before each page, the images shown and those said to be left


def forecasts_within(effort: Effort, factor: float) -> list[bool]:
    """Return whether each estimate of the work left was within this factor of the truth."""
    ratios = [said / (effort.looked_at - shown) for shown, said in effort.forecasts]
    return [1 / factor <= ratio <= factor for ratio in ratios]


class Reviewer:
    """A reviewer names each class by its true number."""

    def __init__(self, api: Api, truth: np.ndarray, judge: Judge) -> None:
        self.api, self.session, self.judge, self.truth = api, api.session, judge, truth
        self.shown: list[str] = []
        self.forecasts: list[tuple[int, int]] = []
        self.keys, self.reached_at, self.was_false = 0, 0, False

    def ask(self, action: str, **fields: Any) -> dict[str, Any]:
        """Call a route, wait for the model, and hold any claim against the truth."""
        answer = self.api.act(action, fields)
        self.session.wait()
        progress = api_module.progress(self.session)
        names = self.session.decisions.names
        as_truth = np.array([int(names.get(n, -1)) for n in range(max(names, default=0) + 2)])
        is_right = as_truth[self.session.delivered.classes] == self.truth
        accuracy = np.average(is_right, weights=self.session.workload.files)
        self.was_false |= (progress["claim"] or 0) > accuracy + 1e-9
        if not self.reached_at and 100 * accuracy >= progress["target"]:
            self.reached_at = len(self.shown)
        return answer | {"progress": progress}

    def truth_of(self, card: dict[str, Any]) -> int:
        """Return the true class of a card's image."""
        return int(self.truth[self.session.row_of(card["id"])])

    def discover(self) -> None:
        """Name each row's images that are like its first, until a page ends with two classes."""
        while len(self.session.decisions.names) < 2:
            for cards in self.ask("groups", start=0, count=GROUPS)["groups"]:
                self.shown += [card["id"] for card in cards]
                name = self.truth_of(cards[0])
                alike = [card["id"] for card in cards if self.truth_of(card) == name]
                self.keys += len(cards) + 1 + KEYS_TO_TYPE_A_CLASS
                self.ask("label", labels=dict.fromkeys(alike, str(name)))

    def _keys_for(self, page: dict[str, Any], labels: dict[str, Any]) -> int:
        """Count the keys of each answer, the arrows to reach each correction, and Enter."""
        names, is_blind = self.session.decisions.names, page["step"] == "check"
        has_key = set(list(names.values())[:10]) if len(names) <= 10 or not is_blind else set()
        keys, arrows = 1, 0
        for card in page["cards"]:
            if (name := labels.get(card["id"])) is None:
                arrows += 1
                continue
            is_one_key = name in has_key or name == names.get(card.get("runnerUp"))
            typed = KEYS_TO_TYPE_A_CLASS if is_blind else 1 + KEYS_TO_TYPE_A_CLASS
            keys, arrows = keys + arrows + (1 if is_one_key else typed), 0
        return keys

    def answer_page(self, count: int = PAGE, **fields: Any) -> dict[str, Any]:
        """Answer the next page, and return the reply, with the progress after it."""
        remaining = api_module.progress(self.session)["remaining"]
        page = self.api.act("page", {"count": count, **fields})
        if not page["cards"]:
            return self.ask("state")
        self.forecasts.append((len(self.shown), remaining))
        self.shown += [card["id"] for card in page["cards"]]
        names, labels = self.session.decisions.names, {}
        for card in page["cards"]:
            proposed = int(names[card["label"]]) if card.get("label") in names else None
            given = self.judge(self.truth_of(card), proposed)
            if given is None or given != proposed:
                labels[card["id"]] = SKIPPED if given is None else str(given)
        self.keys += self._keys_for(page, labels)
        return self.ask("answer", page=page["page"], labels=labels)

    def finish(self) -> Effort:
        """Follow the guide for as long as it has pages."""
        while (step := self.answer_page()["progress"]["step"]) in ("label", "check"):
            pass
        return self.effort(step)

    def effort(self, step: str) -> Effort:
        """Return the work so far."""
        return Effort(
            looked_at=len(self.shown),
            distinct=len(set(self.shown)),
            keys=self.keys,
            reached_at=self.reached_at or len(self.shown),
            is_done=step == "done",
            was_false=self.was_false,
            forecasts=self.forecasts,
        )


@contextlib.contextmanager
def reviewer(
    work: Workload,
    solver: Any,
    truth: np.ndarray,
    seed: int,
    propose: Proposer = proposals.propose,
    judge: Judge = careful,
) -> Iterator[Reviewer]:
    """Yield a reviewer of a new review, whose decisions are not stored."""
    with contextlib.closing(Session(work, solver, Ledger(Unsaved()), propose=propose)) as session:
        yield Reviewer(Api(session, Path(), seed), truth, judge)
