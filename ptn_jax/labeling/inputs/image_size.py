"""Embedding a pile at fewer pixels than the encoder learned at: 40% less time, for about a point.

`python -m benchmarks.sizes` measures that, and docs/performance.md has what else was tried.
"""

from dataclasses import replace

from ptn_jax.encoders import loading
from ptn_jax.graph.points import sample_rows
from ptn_jax.labeling.inputs.loading import Loader
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.system.messages import say

REDUCED_SIZE = 168

_LEAST_PILE = 100  # a smaller one takes seconds at any size
_LOOKED_UP = 25


def reduced(loader: Loader, pile: list[Picture]) -> Loader:
    """At the reduced size, unless that would save nothing."""
    usual = loader.encoder.image_size
    if len(pile) < _LEAST_PILE or usual <= REDUCED_SIZE:
        return loader
    sample = [pile[row] for row in sample_rows(len(pile), _LOOKED_UP)]
    if sum(map(loader.has_cached, sample)) > len(sample) / 2:
        return loader
    say(
        f"Images are seen at {REDUCED_SIZE} px. --image_size={usual} takes nearly twice as long, "
        "for about a point of accuracy."
    )
    return replace(loader, encoder=loading.resized(loader.encoder, REDUCED_SIZE))
