import contextlib
from pathlib import Path

import pytest

from ptn_jax.labeling import job, reconciling
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding import workload
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.labeling.run_folder.contents import Settings
from ptn_jax.review.session import Session
from tests.reviewing import OUT


@pytest.fixture
def opened(home):
    """Opens a review of the pile in `home`, as the command does."""
    with contextlib.ExitStack() as stack:

        def session(*labeled, piles=(Path("pile"),), prior=None, **flags):
            OUT.mkdir(exist_ok=True)
            settings = Settings(encoder="encoder", image_size=16, prior=prior)
            run = job.listed(
                job.Flags(OUT, labeled, piles, settings=settings, **flags)
            ).with_encoder()
            cache = stack.enter_context(contextlib.closing(FeatureCache()))
            ledger = Ledger(run.record)
            work = workload.embed(run.inputs, run.encoder, run.rendering, cache)
            ledger.release_held()
            reconciling.with_examples(ledger, work)
            reconciling.with_pile(ledger, work)
            started = Session(work, Solver(work.augmented), ledger, run.settings)
            return stack.enter_context(contextlib.closing(started))

        yield session
