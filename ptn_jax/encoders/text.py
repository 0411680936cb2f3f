"""This module embeds texts with a SigLIP's text tower, which it reads only when needed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from safetensors import safe_open

from ptn_jax.encoders import conversion, hub, pretrained
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError, reading

TOKENIZER, TOKENIZER_CARD = "tokenizer.json", "tokenizer_config.json"

_VOCABULARY = "text_model.embeddings.token_embedding.weight"
_TEXTS_AT_ONCE = 8


def check_reads_text(encoder: Encoder) -> None:
    """Refuse an encoder that has no text tower to be found."""
    if encoder.architecture["kind"] != "siglip" or encoder.source is None:
        raise InputError(
            f"--classes needs an encoder that reads text, and {encoder.source or 'this one'} does "
            f"not. Give --encoder={pretrained.SIGLIP}, or give examples as --labeled."
        )


def _file(encoder: Encoder, name: str) -> Path:
    """Return the path of one of the encoder's files, downloading it if necessary."""
    source = str(encoder.source)
    if Path(source).is_absolute():
        return Path(source, name)
    return Path(str(hub.fetch(source, name, encoder.revision)))


def _token_ids(encoder: Encoder, texts: Sequence[str], length: int) -> np.ndarray:
    """Return the tokens as the model was trained on them: in lower case, and all of one length."""
    from tokenizers import Tokenizer

    padding = pretrained.read_card(_file(encoder, TOKENIZER_CARD)).get("pad_token", "<pad>")
    with reading(path := _file(encoder, TOKENIZER), "tokenizer"):
        tokenizer = Tokenizer.from_str(path.read_text(encoding="utf-8"))
        padding = padding["content"] if isinstance(padding, dict) else padding
        tokenizer.enable_padding(pad_id=tokenizer.token_to_id(padding), length=length)
        tokenizer.enable_truncation(length)
    return np.array([tokenizer.encode(text.lower()).ids for text in texts])


def embed_texts(encoder: Encoder, texts: Sequence[str]) -> np.ndarray:
    """Return a vector for each text, whose product with an image's unit features is its logit."""
    import jax

    from ptn_jax.encoders.siglip import SiglipText

    check_reads_text(encoder)
    sizes = pretrained.tower(pretrained.read_card(_file(encoder, pretrained.CARD)), "text_config")
    with reading(path := _file(encoder, pretrained.WEIGHTS), "weights file"):
        weights = pretrained.read_weights(
            path,
            lambda name: name.startswith(("text_model.", "logit_scale")) and name != _VOCABULARY,
        )
        scale = np.exp(weights.pop("logit_scale").astype(np.float32))
        variables = jax.tree.map(lambda x: np.asarray(x, np.float32), conversion.siglip(weights))
        params = variables["params"]
        ids = _token_ids(encoder, texts, len(params["positions"]))
        used, places = np.unique(ids, return_inverse=True)
        with safe_open(path, "numpy") as file:
            vocabulary = file.get_slice(_VOCABULARY)
            vectors = np.concatenate([vocabulary[token : token + 1] for token in used.tolist()])
    network = SiglipText(
        depth=sizes["num_hidden_layers"],
        heads=sizes["num_attention_heads"],
        hidden=sizes["intermediate_size"],
        epsilon=sizes["layer_norm_eps"],
        projection=len(params["head"]["bias"]),
    )
    forward, variables = jax.jit(network.apply), jax.device_put(variables)
    batches = np.arange(-(-len(texts) // _TEXTS_AT_ONCE) * _TEXTS_AT_ONCE).clip(max=len(texts) - 1)
    embedded = [
        forward(variables, vectors[places.reshape(ids.shape)[rows]].astype(np.float32))
        for rows in batches.reshape(-1, _TEXTS_AT_ONCE)
    ]
    features = np.concatenate(embedded)[: len(texts)]
    return scale * features / np.linalg.norm(features, axis=1, keepdims=True)
