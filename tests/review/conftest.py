import contextlib
from pathlib import Path

import pytest

from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders.loading import open_encoder
from ptn_jax.labeling import reconciling
from ptn_jax.labeling.decisions.ledger import Ledger
from ptn_jax.labeling.embedding import workload
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.inputs import labeled_files, listing
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.labeling.run_folder.store import Store
from ptn_jax.review.session import Session
from tests.reviewing import OUT


@pytest.fixture
def opened(home):
    """Opens a review of the pile in `home`, as the command does."""
    with contextlib.ExitStack() as stack:

        def session(*labeled, piles=(Path("pile"),), **options):
            OUT.mkdir(exist_ok=True)
            inputs = listing.of(labeled, piles, labeled_files.Layout(), OUT)
            cache = stack.enter_context(contextlib.closing(FeatureCache()))
            encoder, ledger = open_encoder("encoder", None, 16), Ledger(Store(OUT))
            work = workload.embed(inputs, encoder, Rendering(), cache, None)
            ledger.release_held()
            reconciling.with_examples(ledger, work, OUT)
            reconciling.with_pile(ledger, work, OUT)
            started = Session(work, Solver(work.augmented), ledger, **options)
            return stack.enter_context(contextlib.closing(started))

        yield session
