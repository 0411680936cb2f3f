"""This module opens published DINOv2, SigLIP, ViT and ResNet models in Hugging Face's layout.

A model's card is its `config.json`.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import safe_open

from ptn_jax.config import Augmentation, Config, Network, Transfer
from ptn_jax.data import signatures
from ptn_jax.encoders import conversion, hub
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.weights import IMAGENET_PIXELS, flat, nested
from ptn_jax.errors import InputError, reading

DINOV2, SIGLIP = "facebook/dinov2-small", "google/siglip2-base-patch16-224"
NAMES = (DINOV2, "timm/resnet18.a1_in1k", "timm/resnet50.a1_in1k", SIGLIP)
CARD, WEIGHTS, PREPROCESSOR = "config.json", "model.safetensors", "preprocessor_config.json"

ModelCard = dict[str, Any]

_TIMM_RESNETS = {
    "resnet18": ([2, 2, 2, 2], False),
    "resnet34": ([3, 4, 6, 3], False),
    "resnet50": ([3, 4, 6, 3], True),
    "resnet101": ([3, 4, 23, 3], True),
    "resnet152": ([3, 8, 36, 3], True),
}
# For each of transformers' kinds, the only values of these fields that we implement.
_REQUIRED: dict[str, ModelCard] = {
    "dinov2": {"use_swiglu_ffn": False, "hidden_act": "gelu", "qkv_bias": True, "num_channels": 3},
    "vit": {"hidden_act": "gelu", "qkv_bias": True, "num_channels": 3},
    "siglip": {"hidden_act": "gelu_pytorch_tanh", "num_channels": 3, "vision_use_head": True},
    "resnet": {
        "downsample_in_first_stage": False,
        "downsample_in_bottleneck": False,
        "hidden_act": "relu",
        "embedding_size": 64,
        "num_channels": 3,
    },
}
# A SigLIP's card leaves out the sizes that are these.
_SIGLIP_BASE = {
    "hidden_size": 768,
    "intermediate_size": 3072,
    "num_hidden_layers": 12,
    "num_attention_heads": 12,
    "layer_norm_eps": 1e-6,
    "image_size": 224,
    "patch_size": 16,
}


def tower(card: ModelCard, name: str) -> ModelCard:
    """Return the card of a SigLIP's "vision_config" or "text_config"."""
    return _SIGLIP_BASE | card.get(name, {}) | {"model_type": "siglip"}


def _transformer(card: ModelCard) -> ModelCard:
    """Return the architecture of a vision transformer, from its card."""
    width = card["hidden_size"]
    sizes = {
        "kind": card["model_type"],
        "width": width,
        "depth": card["num_hidden_layers"],
        "heads": card["num_attention_heads"],
        "patch": card["patch_size"],
        "grid": card["image_size"] // card["patch_size"],
    }
    if card["model_type"] in ("vit", "siglip"):
        epsilon = card.get("layer_norm_eps", 1e-12)
        return sizes | {
            "hidden": card["intermediate_size"],
            "epsilon": epsilon,
            "layer_scale": False,
        }
    # Defaults are left out: a run that is resumed must find the same description.
    if card.get("mlp_ratio", 4) != 4:
        sizes["hidden"] = int(width * card["mlp_ratio"])
    if card.get("layer_norm_eps", 1e-6) != 1e-6:
        sizes["epsilon"] = card["layer_norm_eps"]
    return sizes


def _architecture(source: object, card: ModelCard) -> ModelCard:
    """Return the architecture that a card describes, or raise if we don't implement it."""
    if card.get("architecture") in _TIMM_RESNETS:
        blocks, bottleneck = _TIMM_RESNETS[card["architecture"]]
        return {"kind": "resnet", "blocks": blocks, "bottleneck": bottleneck}
    kind = card.get("model_type") or card.get("architecture")
    card = tower(card, "vision_config") if kind == "siglip" else card
    unusual = [
        f" with {field}={card[field]}"
        for field, usual in _REQUIRED.get(str(kind), {}).items()
        if card.get(field, usual) != usual
    ]
    if kind not in _REQUIRED or unusual:
        raise InputError(
            f"The architecture of {source} is {kind or 'not stated'}{' and'.join(unusual)}, which "
            "is not implemented. Choose a dinov2 (without SwiGLU), siglip, vit or resnet of "
            f"transformers, or one of timm's {', '.join(_TIMM_RESNETS)}."
        )
    if kind == "resnet":
        bottleneck = card.get("layer_type", "bottleneck") == "bottleneck"
        return {"kind": "resnet", "blocks": card["depths"], "bottleneck": bottleneck}
    return _transformer(card)


def read_card(path: Path) -> ModelCard:
    """Return one of the JSON files that describe a model."""
    with reading(path, "model description"):
        return dict(json.loads(path.read_bytes()))


def _standardisation(folder: Path, card: ModelCard) -> ModelCard:
    """Return the model's mean and deviation of pixels, where they differ from ImageNet's."""
    usual = [0.5] * 3 if card.get("model_type") in ("vit", "siglip") else None
    stated = card.get("pretrained_cfg", {})
    statistics = {"pixel_mean": stated.get("mean", usual), "pixel_std": stated.get("std", usual)}
    if (folder / PREPROCESSOR).exists():
        stated = read_card(folder / PREPROCESSOR)
        statistics = {
            "pixel_mean": stated.get("image_mean", usual),
            "pixel_std": stated.get("image_std", usual),
        }
        if not stated.get("do_normalize", True):
            statistics = {"pixel_mean": 0.0, "pixel_std": 1.0}
    return {
        name: np.broadcast_to(values, 3).tolist()
        for name, values in statistics.items()
        if values is not None and not np.allclose(values, IMAGENET_PIXELS[name])
    }


def download(name: str) -> Path:
    """Download one revision of a model, and return its folder.

    The card is checked first, so that no weights are fetched that we can't run.
    """
    card = hub.fetch(name, CARD, hub.cached_revision(name, WEIGHTS))
    assert card is not None
    revision = hub.revision_of(card)
    with reading(card, "model description"):
        _architecture(name, read_card(card))
    if name not in NAMES:  # The models in NAMES have their kind's usual mean and deviation.
        hub.fetch(name, PREPROCESSOR, revision, required=False)
    return Path(str(hub.fetch(name, WEIGHTS, revision))).parent


def _check_fit(folder: Path, encoder: Encoder) -> None:
    """Raise if the file lacks a weight that the network needs, or has it in another shape."""
    import jax

    images = np.zeros((1, 64, 64, 3), np.float32)
    wanted = jax.eval_shape(encoder.network.init, jax.eval_shape(jax.random.key, 0), images)
    stored = flat(encoder.variables)
    for name, shape in flat(wanted).items():
        if name not in stored or stored[name].shape != shape.shape:
            raise InputError(
                f"{folder / WEIGHTS} does not fit the {encoder.architecture['kind']} that we "
                f"implement: {name} is missing, or is not of the shape {shape.shape}."
            )


def read_weights(path: Path, is_wanted: Callable[[str], bool]) -> dict[str, np.ndarray]:
    """Return the arrays of a safetensors file whose names are wanted."""
    with safe_open(path, "numpy") as file:
        names = list(filter(is_wanted, file.keys()))
        if any(file.get_slice(name).get_dtype() == "BF16" for name in names):
            import ml_dtypes  # noqa: F401  # It teaches NumPy bfloat16, but is slow to import.
        return {name: file.get_tensor(name) for name in names}


def native_size(architecture: ModelCard) -> int | None:
    """Return the size that a model must be shown, if its features are far worse at any other."""
    is_siglip = architecture["kind"] == "siglip"
    return architecture["grid"] * architecture["patch"] if is_siglip else None


def load(folder: Path, suited_size: int, is_known: bool = False) -> Encoder:
    """Return the model in a folder, at `suited_size` unless it needs a size of its own.

    With `is_known`, the weights' shapes are not checked, which spares importing JAX.
    """
    card = read_card(folder / CARD)
    with reading(folder / CARD, "model description"):
        architecture = _architecture(folder, card) | _standardisation(folder, card)
    with reading(folder / WEIGHTS, "weights file"):
        with (folder / WEIGHTS).open("rb") as stream:
            signatures.refuse_impostor(folder / WEIGHTS, stream.read(signatures.HEAD_BYTES))
        converters = {"resnet": conversion.resnet, "siglip": conversion.siglip}
        convert = converters.get(architecture["kind"], conversion.transformer)
        stored = read_weights(
            folder / WEIGHTS, lambda n: not n.startswith(("text_model", "logit_"))
        )
        weights = flat(convert(stored))
        del stored
        for name in weights:  # Copying one at a time frees each original before the next.
            weights[name] = np.ascontiguousarray(weights[name], np.float32)
        variables = nested({"batch_stats": {}, **weights})
    image_size = native_size(architecture) or suited_size
    shifts = Augmentation(crop_padding=image_size // 10)
    config = Config(
        network=Network(image_size=image_size), augment=shifts, transfer=Transfer(augment=shifts)
    )
    encoder = Encoder(architecture, variables, config, hub.revision_of(folder / WEIGHTS))
    if not is_known:
        _check_fit(folder, encoder)
    return encoder
