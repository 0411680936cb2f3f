"""This counts how often a review ever claims more than its true accuracy, for each kind of judge.

python -m benchmarks.claims [REVIEWS]

The reviews go through the routes that the page calls. The pile and the model are made up, so that
a review takes a fraction of a second, and made hard: a tenth of the images have copies, and the
model is sure of every label, never learns, and is right just less often than the target.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from benchmarks import replay
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.inputs.pictures import on_disk
from ptn_jax.labeling.model.solver import Solution
from ptn_jax.methods.adaptive.confidence import Indicators
from ptn_jax.review import checking, proposals

REVIEWS, IMAGES, CLASSES = 1000, 240, 4
PAGES, CARDS, TARGET, MODEL_ACCURACY = 4, 72, 90, 0.88


def made_up_pile(files: np.ndarray) -> Workload:
    """Return a pile with no pixels, in which each image has so many files."""
    row_of = {f"image {row}": row for row in range(len(files))}
    # The review looks for changed files, so each picture is in this file, and never changes.
    pictures = [on_disk(name, __file__) for name in row_of]
    loader = SimpleNamespace(known_content=lambda picture: picture.name)
    parts: dict[str, Any] = {
        "inputs": SimpleNamespace(unlabeled=Path("pile"), is_audit=False),
        "table": SimpleNamespace(row_of=row_of, pictures=pictures, loader=loader),
        "pile": SimpleNamespace(rows=np.repeat(np.arange(len(files)), files)),
    }
    return Workload(**parts, examples=parts["pile"], given={}, augmented=[])


@contextlib.contextmanager
def made_up_review(
    truth: np.ndarray, guesses: np.ndarray, files: np.ndarray, seed: int, judge: replay.Judge
) -> Iterator[replay.Reviewer]:
    """Yield a review in which each class has one label, and the model always has these guesses."""

    def propose(solver: Any, known: Known, prior: Any) -> proposals.Proposals:
        if len(known.numbers) < 2:
            return proposals.none(known)
        chances = 0.999 * (guesses[:, None] == known.numbers) + 0.001 / len(known.numbers)
        held_out, doubt = chances[known.labels >= 0], np.zeros(len(truth))
        solution = Solution(known.labels, None, chances, doubt, held_out, 0, Indicators())
        return proposals.Proposals(known, solution, *known.guesses(chances))

    solver = SimpleNamespace(geometries=[SimpleNamespace(points=np.ones((len(truth), 1)))])
    with replay.reviewer(made_up_pile(files), solver, truth, seed, propose, judge) as user:
        firsts = np.unique(truth, return_index=True)[1]
        user.ask("label", labels={user.session.contents[row]: str(truth[row]) for row in firsts})
        yield user


class Habit(NamedTuple):
    """A habit says how a simulated judge answers, given the true class and any that is shown."""

    answer: Callable[[np.random.Generator, int, int | None], int]
    is_lopsided: bool = False  # the model then gives class 0 to 97% of the images, and 80% are
    cheats: bool = False


def _overlooking(share: float) -> Habit:
    """Return the habit of accepting this share of the proposals without looking."""
    return Habit(
        lambda rng, truth, shown: truth if shown is None or rng.random() > share else shown
    )


def _guessing(share: float) -> Habit:
    """Return the habit of giving a random class in this share of the answers."""
    return Habit(lambda rng, truth, _: truth if rng.random() > share else rng.integers(CLASSES))


HABITS = {
    "is careful": _overlooking(0),
    "overlooks 10% of the wrong proposals": _overlooking(0.1),
    "overlooks 20%": _overlooking(0.2),
    "overlooks 50%": _overlooking(0.5),
    "slips on 2% of the answers": _guessing(0.02 * CLASSES / (CLASSES - 1)),
    "guesses": _guessing(1),
    "always gives the commonest class of a lopsided pile": Habit(lambda *_: 0, is_lopsided=True),
    "restarts or undoes whenever it helps": _overlooking(0)._replace(cheats=True),
}


def _cheat(user: replay.Reviewer, reply: dict[str, Any], claim_before: float) -> None:
    """Undo a page that lowered the claim's chances, and start again if the check looks bad."""
    check = checking.status(user.session)
    if check and check["agreeing"] < check["answered"] * TARGET / 100:
        if (reply["progress"]["claim"] or 0) <= claim_before and "event" in reply:
            user.ask("undo", event=reply["event"])
        user.ask("check")


def review(habit: Habit, seed: int) -> replay.Effort:
    """Return the effort of one review, which goes on checking whatever the guide advises."""
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.arange(IMAGES) % CLASSES)
    guesses = (truth + (rng.random(IMAGES) > MODEL_ACCURACY)) % CLASSES
    if habit.is_lopsided:
        truth = np.where(rng.random(IMAGES) < 0.27, truth, 0)
        guesses = np.where(rng.random(IMAGES) < 0.15, truth, 0)
    files = np.where(rng.random(IMAGES) < 0.1, rng.integers(2, 6, IMAGES), 1)

    def judge(true_class: int, shown: int | None) -> int:
        return int(habit.answer(rng, true_class, shown))

    with made_up_review(truth, guesses, files, seed, judge) as user:
        progress = user.ask("target", percent=TARGET)["progress"]
        shown = user.ask(
            "list", list="class", start=0, count=CARDS // 3, order="doubtful", **{"class": 1}
        )
        seen = {card["id"]: judge(user.truth_of(card), card["label"]) for card in shown["cards"]}
        user.ask("label", labels={content: str(label) for content, label in seen.items()})
        for _ in range(PAGES):
            insists = progress["step"] == "out_of_reach"
            reply = user.answer_page(CARDS, **({"step": "check"} if insists else {}))
            if habit.cheats:
                _cheat(user, reply, progress["claim"] or 0)
            if (progress := reply["progress"])["step"] == "done":
                break
        return user.effort(progress["step"])


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else REVIEWS
    for who, habit in HABITS.items():
        efforts = [review(habit, seed) for seed in range(count)]
        false, done = np.mean([(effort.was_false, effort.is_done) for effort in efforts], 0)
        print(f"A judge who {who}: a false claim in {false:.1%}; done in {done:.1%}", flush=True)
