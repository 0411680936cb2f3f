"""This module converts the names and layouts of PyTorch's weights to Flax's."""

import re

import numpy as np

from ptn_jax.encoders.weights import Variables, nested

TorchWeights = dict[str, np.ndarray]

# These turn the names of transformers' ResNet into timm's.
_RESNET_NAMES = (
    (r"^resnet\.", ""),
    (r"^embedder\.embedder\.convolution", "conv1"),
    (r"^embedder\.embedder\.normalization", "bn1"),
    (r"^encoder\.stages\.(\d+)\.layers", lambda hit: f"layer{int(hit[1]) + 1}"),
    (r"layer\.(\d)\.convolution", lambda hit: f"conv{int(hit[1]) + 1}"),
    (r"layer\.(\d)\.normalization", lambda hit: f"bn{int(hit[1]) + 1}"),
    (r"shortcut\.convolution", "downsample.0"),
    (r"shortcut\.normalization", "downsample.1"),
)
# These turn the names of transformers' ViT into those of its DINOv2.
_TRANSFORMER_NAMES = (
    (r"^(vit|dinov2)\.", ""),
    (r"layernorm_before", "norm1"),
    (r"layernorm_after", "norm2"),
    (r"intermediate\.dense", "fc1"),
    (r"(?<=\d\.)output\.dense", "fc2"),
)
# These turn the names of transformers' SigLIP into ours.
_SIGLIP_NAMES = (
    (r"^(vision|text)_model\.(encoder\.|embeddings\.)?", ""),
    (r"^layers\.", "layer_"),
    (r"(self_attn|attention|mlp)\.", ""),
    (r"layer_norm(?=\d)", "norm"),
    (r"^head\.layernorm", "head.norm2"),
    (r"^(post_layernorm|final_layer_norm)", "layernorm"),
    (r"^patch_embedding", "projection"),
    (r"q_proj", "query"),
    (r"k_proj", "key"),
    (r"v_proj", "value"),
    (r"out_proj", "dense"),
)
_HEADS = ("fc.", "classifier.", "pooler.")


def _renamed(weights: TorchWeights, rules: tuple) -> TorchWeights:
    """Return the weights under the names that the rules give, without the classifier's head."""
    renamed = {}
    for key, weight in weights.items():
        for pattern, replacement in rules:
            key = re.sub(pattern, replacement, key)
        if not key.startswith(_HEADS):
            renamed[key] = weight
    return renamed


def as_flax_leaf(name: str, weight: np.ndarray) -> tuple[str, str, np.ndarray]:
    """Return a layer's array with Flax's collection, name and layout."""
    if name.startswith("running_"):
        return "batch_stats", name.removeprefix("running_"), weight
    if name == "weight" and weight.ndim > 1:
        return "params", "kernel", weight.transpose(*range(2, weight.ndim), 1, 0)
    return "params", "scale" if name == "weight" else name, weight


def resnet(weights: TorchWeights) -> Variables:
    """Return the variables of a ResNet from timm or from transformers."""
    flat = {}
    for key, weight in _renamed(weights, _RESNET_NAMES).items():
        *layers, name = re.sub(r"\.(\d)", r"_\1", key).split(".")
        if name != "num_batches_tracked":
            collection, name, weight = as_flax_leaf(name, weight)
            flat[collection, *layers, name] = weight
    return nested(flat)


def transformer(weights: TorchWeights) -> Variables:
    """Return the variables of a ViT or a DINOv2 from transformers."""
    weights = _renamed(weights, _TRANSFORMER_NAMES)
    flat: dict[tuple, np.ndarray] = {
        ("class_token",): weights["embeddings.cls_token"].ravel(),
        ("positions",): weights["embeddings.position_embeddings"][0],
    }
    for key, weight in weights.items():
        *_, layer, name = key.split(".")
        block = [f"layer_{number}" for number in re.findall(r"layer\.(\d+)", key)]
        if name == "lambda1":
            flat[*block, layer] = weight
        elif name in ("weight", "bias"):
            _, name, weight = as_flax_leaf(name, weight)
            is_kernel = weight.ndim > 1
            flat[*block, layer, name] = (
                weight.reshape(-1, weight.shape[-1]) if is_kernel else weight
            )
    return {"params": nested(flat), "batch_stats": {}}


def siglip(weights: TorchWeights) -> Variables:
    """Return the variables of one of SigLIP's two towers."""
    weights = _renamed(weights, _SIGLIP_NAMES)
    flat: dict[tuple, np.ndarray] = {("positions",): weights.pop("position_embedding.weight")}
    if "head.probe" in weights:
        flat["head", "probe"] = weights.pop("head.probe").ravel()
        for name in ("weight", "bias"):  # PyTorch's own attention keeps the three in one array
            parts = np.split(weights.pop(f"head.in_proj_{name}"), 3)
            keys = (f"head.{layer}.{name}" for layer in ("query", "key", "value"))
            weights |= dict(zip(keys, parts, strict=True))
    for key, weight in weights.items():
        *layers, name = key.split(".")
        if name in ("weight", "bias"):
            _, name, weight = as_flax_leaf(name, weight)
            flat[*layers, name] = (
                weight.reshape(-1, weight.shape[-1]) if weight.ndim > 1 else weight
            )
    return {"params": nested(flat), "batch_stats": {}}
