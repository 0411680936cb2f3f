"""Which encoder a pile is embedded with: the one asked for, the one it had, or the default."""

import json
import math
from pathlib import Path

from ptn_jax.cores import CORES
from ptn_jax.encoders import hub, loading, pretrained, text
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import reading
from ptn_jax.labeling.inputs.listing import Inputs
from ptn_jax.labeling.inputs.pictures import as_collection
from ptn_jax.labeling.run_folder import saved_model, store
from ptn_jax.system import files, paths
from ptn_jax.system.messages import say

PLACE = Path("model", "encoder.json")
MOST_IMAGES_FOR_SIGLIP = 10_000

_VERSION = 1
# Each one's download, and the images that a slow and a fast processor core embed in a second.
_COSTS = {pretrained.SIGLIP: ("1.5 GB", 1.0, 4.0), pretrained.DINOV2: ("90 MB", 3.0, 25.0)}
_is_ours = paths.starts_with(rb'\{"version": \d+, "encoder": ')


def record(out: Path, encoder: Encoder) -> None:
    """Note the encoder before anything is embedded, so that a run that is killed keeps it."""
    if not (out / saved_model.PLACE).exists():
        paths.check_replaceable(out / PLACE, _is_ours)
        fields = {"version": _VERSION, "encoder": encoder.source, "image_size": encoder.image_size}
        files.write_text(out / PLACE, json.dumps(fields) + "\n")


def _unfinished(out: Path, inputs: Inputs) -> tuple[str, int] | None:
    """Return the encoder and image size of a run that was stopped before it saved a model."""
    if (out / PLACE).exists():
        with reading(out / PLACE, "JSON file"):
            fields = json.loads((out / PLACE).read_bytes())
            return str(fields["encoder"]), int(fields["image_size"])
    if (out / store.NAME).exists():  # of a release that noted nothing, and had this default
        size = loading.suited_size(as_collection(inputs.pile.pictures))
        return pretrained.DINOV2, min(size, 168) if len(inputs.pile.pictures) >= 100 else size
    return None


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
    sentences.append(f"Unless they are cached, {images:,} images take {wait} on these cores.")
    if name == pretrained.DINOV2:
        sentences.append(f"--encoder={pretrained.SIGLIP} labels better, in 3 to 10 times as long.")
    elif not inputs.descriptions:
        sentences.append(
            f"--encoder={pretrained.DINOV2} is 3 to 10 times as fast, and labels worse."
        )
    say(" ".join(sentences))
    return name


def _chosen(name: str | None, image_size: int | None, inputs: Inputs, out: Path) -> Encoder:
    pile = as_collection(inputs.pile.pictures)
    if ready := inputs.ready:
        size = ready.image_size if image_size is None else image_size
        return loading.open_encoder(name or ready.source, pile, size)
    if (out / saved_model.PLACE).exists():
        architecture, earlier_size = saved_model.network_of(out)
        if name is None:
            encoder = saved_model.load(out).encoder
            return encoder if image_size is None else loading.at_size(encoder, image_size)
        encoder = loading.open_encoder(name, pile, image_size)
        is_the_same = encoder.architecture == architecture
    elif unfinished := _unfinished(out, inputs):
        earlier_name, earlier_size = unfinished
        encoder = loading.open_encoder(name or earlier_name, pile, image_size)
        is_the_same = encoder.source == earlier_name
    else:
        return loading.open_encoder(name or _default(inputs), pile, image_size)
    return loading.at_size(encoder, earlier_size) if is_the_same and image_size is None else encoder


def choose(name: str | None, image_size: int | None, inputs: Inputs, out: Path) -> Encoder:
    """Return the encoder for `--encoder` and `--image_size`, either of which may be missing.

    The pile decides a new run's encoder and size, so that more examples change neither.
    """
    encoder = _chosen(name, image_size, inputs, out)
    if inputs.descriptions:
        text.check_reads_text(encoder)
    if name is None and any((out / place).exists() for place in (PLACE, saved_model.PLACE)):
        say(f"The encoder is {encoder.source or 'the saved one'} at {encoder.image_size} px.")
    return encoder
