"""This module chooses a pile's encoder: the one asked for, the one it had, or the default."""

import math
from pathlib import Path

import numpy as np

from ptn_jax.cores import CORES
from ptn_jax.data.collection import Collection
from ptn_jax.encoders import hub, loading, pretrained, text
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError, counted
from ptn_jax.labeling.embedding.precomputed import ReadyViews
from ptn_jax.labeling.inputs.listing import Inputs
from ptn_jax.labeling.inputs.pictures import Picture
from ptn_jax.labeling.run_folder import publishing, saved_model
from ptn_jax.labeling.run_folder.contents import Settings
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.system.messages import say

MOST_IMAGES_FOR_SIGLIP = 10_000

# Each one's download, and the images that a slow and a fast processor core embed in a second.
_COSTS = {pretrained.SIGLIP: ("1.5 GB", 1.0, 4.0), pretrained.DINOV2: ("90 MB", 3.0, 25.0)}


def contradiction(out: Path, recorded: str, given: str) -> InputError:
    """Return the error for a flag that would replace a run's model by one of other settings."""
    return InputError(
        f"The labels in {out} were made with {recorded}, and {given} contradicts that. Leave the "
        "flag out, or choose another --out. To label again with the flags as you give them, add "
        "--change_settings, which keeps your decisions."
    )


def _default(inputs: Inputs) -> str:
    """Return the best encoder that takes a reasonable time on a pile of this size, and say so."""
    images = len(inputs.pile.pictures)
    if inputs.descriptions:
        name, why = pretrained.SIGLIP, "since it can read the names of --classes"
    elif images <= MOST_IMAGES_FOR_SIGLIP:
        name, why = pretrained.SIGLIP, f"the default for up to {MOST_IMAGES_FOR_SIGLIP:,} images"
    else:
        name, why = pretrained.DINOV2, f"the default for over {MOST_IMAGES_FOR_SIGLIP:,} images"
    download, *rates = _COSTS[name]
    images += 0 if inputs.is_audit else len(inputs.examples.pictures)
    most, least = (math.ceil(images / rate / CORES / 60) for rate in rates)
    wait = f"{least:,} to {most:,} minutes" if most > 1 else "under a minute"
    sentences = [f"The encoder is {name}, {why}."]
    if not hub.cached_revision(name, pretrained.WEIGHTS):
        sentences.append(f"It is downloaded once: {download}.")
    sentences.append(
        f"Unless they are cached, {counted(images, inputs.noun)} take {wait} on these cores."
    )
    if name == pretrained.DINOV2:
        sentences.append(f"--encoder={pretrained.SIGLIP} labels better, in 3 to 10 times as long.")
    elif not inputs.descriptions:
        sentences.append(
            f"--encoder={pretrained.DINOV2} is 3 to 10 times as fast, and labels worse."
        )
    say(" ".join(sentences))
    return name


def _for_their_sizes(pictures: list[Picture]) -> Collection:
    """Return a collection that shows the pictures' sizes. A box is a blank image of its size."""

    def read(row: int) -> bytes | np.ndarray:
        box = pictures[row].box
        return np.zeros(box.size[::-1], np.uint8) if box else pictures[row].read()

    return Collection("the images", [picture.name for picture in pictures], read)


def _opened(
    asked: Settings, inputs: Inputs, ready: ReadyViews | None, record: RunRecord
) -> Encoder:
    pile, recorded = _for_their_sizes(inputs.pile.pictures), record.settings()
    name, size = asked.encoder, asked.image_size
    if ready:
        return loading.open_encoder(
            name or ready.source, pile, ready.image_size if size is None else size
        )
    if name is None and recorded.weights and (record.out / saved_model.PLACE).exists():
        encoder = publishing.model_in(record.out).encoder
        return encoder if size is None else loading.at_size(encoder, size)
    encoder = loading.open_encoder(name or recorded.encoder or _default(inputs), pile, size)
    if (
        size is None
        and recorded.image_size
        and saved_model.weights_hash(encoder) == recorded.weights
    ):
        return loading.at_size(encoder, recorded.image_size)
    return encoder


def choose(
    asked: Settings,
    inputs: Inputs,
    ready: ReadyViews | None,
    record: RunRecord,
    *,
    may_change: bool,
) -> Encoder:
    """Return the encoder that was asked for, or else the record's, or else one that suits the pile.

    The pile decides a new run's encoder and size, so that more examples change neither.
    """
    encoder, recorded = _opened(asked, inputs, ready, record), record.settings()
    if inputs.descriptions:
        text.check_reads_text(encoder)
    if recorded.weights and not may_change and record.delivered():
        if saved_model.weights_hash(encoder) != recorded.weights:
            is_retrained = recorded.encoder in (None, encoder.source)
            earlier = (
                "an encoder of other weights" if is_retrained else f"--encoder={recorded.encoder}"
            )
            raise contradiction(record.out, earlier, f"--encoder={asked.encoder or encoder.source}")
        if encoder.image_size != recorded.image_size:
            sizes = (f"--image_size={size}" for size in (recorded.image_size, encoder.image_size))
            raise contradiction(record.out, *sizes)
    if asked.encoder is None and (recorded.encoder or recorded.weights):
        say(f"The encoder is {encoder.source or 'the saved one'} at {encoder.image_size} px.")
    return encoder
