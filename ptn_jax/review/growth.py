"""This module opens a review on a random part of a slow pile, and embeds the rest meanwhile."""

import contextlib
import threading
import time

from ptn_jax.errors import brief
from ptn_jax.labeling import reconciling
from ptn_jax.labeling.decisions.events import Decisions
from ptn_jax.labeling.embedding.workload import Intake
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.review import background
from ptn_jax.review.session import Session
from ptn_jax.system.messages import say, warn

_LEAST_EMBEDDED = 300  # before the page opens
_SECONDS_WORTH_WAITING = 60  # for the whole pile
_MOST_SECONDS_BETWEEN_PARTS = 600


def embed_first_part(intake: Intake, decisions: Decisions) -> None:
    """Embed the pile in a random order, and stop early if the rest would take over a minute."""
    # A decision shows only once its image is embedded, and would look lost until then.
    decided = intake.shuffle(first=set(decisions.paths.values()))
    table, total = intake.table, len(intake.waiting)
    before, since = table.computed, time.monotonic()

    def can_open(done: int) -> bool:
        nonlocal before, since
        if done <= decided:  # These give the person nothing to label.
            before = table.computed
        new = table.computed - before
        if not new:  # Neither cached images nor compiling tell how long the rest will take.
            since = time.monotonic()
        if new < _LEAST_EMBEDDED:
            return False
        return (time.monotonic() - since) / new * (total - done) > _SECONDS_WORTH_WAITING

    intake.embed(until=can_open)


def _add_part(intake: Intake, session: Session, stop: threading.Event) -> None:
    """Embed more images, and add them to the review.

    Each part doubles the pile, so that the graphs of all the parts cost only twice the last one.
    """
    size, deadline = len(intake.table.pictures), time.monotonic() + _MOST_SECONDS_BETWEEN_PARTS
    intake.embed(until=lambda done: stop.is_set() or done >= size or time.monotonic() > deadline)
    if not stop.is_set():
        workload = intake.workload()
        session.grow(workload, Solver(workload.augmented))


def embedding_the_rest(intake: Intake, session: Session) -> contextlib.AbstractContextManager:
    """Return a context in which the images that are still waiting are embedded and added."""
    if not intake.waiting:
        return contextlib.nullcontext()

    def add_parts(stop: threading.Event) -> None:
        try:
            while intake.waiting and not stop.is_set():
                _add_part(intake, session, stop)
            session.wait()
            if not session.workload.waiting:
                with session.deciding() as ledger:
                    reconciling.with_pile(ledger, session.workload)
        except Exception as error:  # The decisions and the features so far are safe.
            session.embedding_trouble = f"The embedding has stopped ({brief(error)})"
            warn(f"The embedding has stopped ({brief(error)}). Run the command again to go on.")

    say(f"The page opens now. The other {len(intake.waiting):,} images join as they are embedded.")
    return background.running(add_parts)
