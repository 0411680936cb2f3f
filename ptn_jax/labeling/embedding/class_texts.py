"""This module embeds the names of the classes, so that images can be compared with them."""

from collections.abc import Mapping

import numpy as np

from ptn_jax.encoders import text
from ptn_jax.labeling.embedding.loading import Loader
from ptn_jax.labeling.inputs.class_names import prompts
from ptn_jax.system.array_store import ENCODERS_REVISION, StoredArray
from ptn_jax.system.digests import digest


def text_vectors(descriptions: Mapping[str, str], loader: Loader) -> dict[str, np.ndarray]:
    """Return each class's vector from the encoder's text tower, through the cache."""
    if not descriptions:
        return {}
    encoder, cache = loader.encoder, loader.cache
    texts = prompts(descriptions)
    keys = {
        name: digest("text", ENCODERS_REVISION, encoder.fingerprint, texts[name]) for name in texts
    }
    vectors = {name: entry.array for name, key in keys.items() if (entry := cache.find(key))}
    if missing := [name for name in texts if name not in vectors]:
        embedded = text.embed_texts(encoder, [texts[name] for name in missing])
        for name, vector in zip(missing, embedded, strict=True):
            vectors[name] = vector
            cache.store(keys[name], StoredArray(vector))
    return vectors
