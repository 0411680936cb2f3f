"""This module writes the features and the views of images to a file, for `ptn embed`."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.config import flatten
from ptn_jax.data import feature_files, pixels
from ptn_jax.data.collection import Collection
from ptn_jax.data.images.rendering import whole_frame
from ptn_jax.encoders.embedding import Averaging, Embedder, embed
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.system import hosts
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal, journal_for
from ptn_jax.system.versions import versions


def _with_views(
    encoder: Encoder, images: Collection, journal: Journal, is_whole_frame: bool
) -> dict[str, Any]:
    """Return the arrays of a feature file that has views, with what `ptn label` checks them by."""
    # Whole frames are for `ptn label`, so they get the precision that it embeds in.
    embedder = Embedder(encoder, in_haste=is_whole_frame)
    framing = whole_frame if is_whole_frame else encoder.framing
    recipe = [encoder.fingerprint, "views", is_whole_frame, *images.rendering.choices]
    contents = [images.content_digest(row) for row in range(len(images))]
    keys = [digest(recipe, content) for content in contents]

    def load(rows: list[int]) -> np.ndarray:
        return pixels.load(images, rows, encoder.image_size, framing)

    def compute(batch: np.ndarray) -> list[np.ndarray]:
        viewed = embedder.viewed(batch)
        layout = [(name, part.dtype, part.shape[1:]) for name, part in viewed._asdict().items()]
        return [np.array(pair, layout) for pair in zip(*viewed, strict=True)]

    by_key = journal.complete(keys, load, compute, embedder.batch, "embedding", "image")
    records = np.stack([by_key[key] for key in keys])
    origin = {
        "encoder": encoder.fingerprint,
        "source": encoder.source,
        "image_size": encoder.image_size,
        "whole_frame": is_whole_frame,
        "rendering": images.rendering.record(),
    }
    return {
        "features": records["features"],
        "views": records["views"],
        "contents": contents,
        "origin": json.dumps(origin),
    }


def write(
    encoder: Encoder,
    images: Collection,
    out: Path,
    *,
    views: bool,
    is_whole_frame: bool,
    is_validation_split: bool = False,
) -> int:
    """Write the images' features and their origin, and return how many crops each is a mean of."""
    with journal_for(out, feature_files.is_ours) as journal:
        arrays, made_by = {}, {"encoder": encoder.provenance, "embedded_by": versions()}
        crops, augmentation = Averaging.of(encoder.config)
        crops = 0 if is_whole_frame else crops
        if crops:
            made_by["crops"] = {"count": crops, **flatten(augmentation)}
        if views or is_whole_frame:
            arrays = _with_views(encoder, images, journal, is_whole_frame)
        if crops or not arrays:
            arrays["features"] = embed(encoder, images, journal)
        arrays["exposure"] = encoder.learnt.exposure(
            images, is_validation_split=is_validation_split
        )
        arrays["made_by"] = json.dumps(made_by)
        hosts.on_lead(lambda: feature_files.write(out, images, **arrays))
    return crops
