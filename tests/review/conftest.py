import contextlib
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import uvicorn
from playwright.sync_api import sync_playwright

from benchmarks.browser import QUIET
from ptn_jax.labeling import job, reconciling
from ptn_jax.labeling.decisions.events import UNDECIDED
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding import workload
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.labeling.run_folder.contents import Settings
from ptn_jax.review import guide, server
from ptn_jax.review.session import Session
from tests.made_up import COLOURS, picture, put, start
from tests.review.tab import Tab
from tests.reviewing import OUT, REVIEW, started


@pytest.fixture
def opened(home):
    """Opens a review of the pile in `home`, as the command does."""
    with contextlib.ExitStack() as stack:

        def session(*labeled, piles=(Path("pile"),), prior=None, boxes=None, **flags):
            OUT.mkdir(exist_ok=True)
            settings = Settings(encoder="encoder", image_size=16, prior=prior, boxes=boxes)
            run = job.listed(
                job.Flags(OUT, labeled, piles, settings=settings, **flags)
            ).with_encoder()
            cache = stack.enter_context(contextlib.closing(FeatureCache()))
            ledger = Ledger(run.record)
            work = workload.embed(run.inputs, run.encoder, run.rendering, cache)
            ledger.release_held()
            reconciling.with_examples(ledger, work)
            reconciling.with_pile(ledger, work)
            running = Session(work, Solver(work.augmented), ledger, run.settings)
            return stack.enter_context(contextlib.closing(running))

        yield session


@pytest.fixture
def serve(home):
    """Starts the command in a process of its own, and returns that with the page's address."""
    processes = []

    def serving(*flags, prelude=""):
        processes.append(process := start(*REVIEW, "--port=0", *flags, devices=1, prelude=prelude))
        lines = iter(process.stdout.readline, "")
        return process, next(line for line in lines if line.startswith("http")).strip()

    yield serving
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)


@pytest.fixture
def tab_at(browser):
    """Opens a tab at an address. The test fails if a script fails, or if markup is run."""
    tabs = []

    def opening(address, **options):
        tabs.append(Tab(browser, address, **options))
        return tabs[-1]

    yield opening
    for tab in tabs:
        tab.page.close()
    assert not [fault for tab in tabs for fault in tab.faults]


@pytest.fixture
def address_of(opened):
    """Serves a session from a thread, which starts much sooner than the command."""
    with contextlib.ExitStack() as stack:

        def serving(session):
            listener = stack.enter_context(server.reserve(0))
            app = server.application(session, OUT, "token")
            running = uvicorn.Server(
                uvicorn.Config(app, log_config=None, lifespan="off", ws="none")
            )
            thread = threading.Thread(target=running.run, args=([listener],))
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, running, "should_exit", True)
            return f"http://{server.HOST}:{listener.getsockname()[1]}/?token=token"

        yield serving


@pytest.fixture
def larger_pile(home, monkeypatch):
    """Grows the pile to 120 images, and keeps the guide on proposals though they are all right."""
    for number, colour in enumerate(list(COLOURS) * 30):
        put(home / f"pile/more/{colour}_m{number}.png", picture(colour, number))
    real_plan = guide.plan

    def plan(session):
        if session.proposals.solution is None or session.decisions.check:
            return real_plan(session)
        rows = np.flatnonzero(session.known.decided == UNDECIDED)
        mixed = rows[np.argsort(rows % 7, kind="stable")]
        return guide.NextStep("label", len(rows), to_label=mixed)

    monkeypatch.setattr(guide, "plan", plan)


@pytest.fixture
def session(larger_pile, opened):
    """A review of 120 images, with one label each of red (key 1), green (2) and blue (3)."""
    return started(opened())


@pytest.fixture
def new_tab(session, address_of, tab_at):
    """Opens a tab of `session`, on a guided page."""
    address = address_of(session)
    return lambda **options: tab_at(address, **options)
