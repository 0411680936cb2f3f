"""Published DINOv2, ViT and ResNet models, in a folder of Hugging Face's layout."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import safe_open

from ptn_jax.config import Augmentation, Config, Network
from ptn_jax.data import signatures
from ptn_jax.encoders import conversion, hub
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.weights import IMAGENET_PIXELS, flat, nested
from ptn_jax.errors import InputError, reading

NAMES = ("facebook/dinov2-small", "timm/resnet18.a1_in1k", "timm/resnet50.a1_in1k")
CARD, WEIGHTS, PREPROCESSOR = "config.json", "model.safetensors", "preprocessor_config.json"

Card = dict[str, Any]

_TIMM_RESNETS = {
    "resnet18": ([2, 2, 2, 2], False),
    "resnet34": ([3, 4, 6, 3], False),
    "resnet50": ([3, 4, 6, 3], True),
    "resnet101": ([3, 4, 23, 3], True),
    "resnet152": ([3, 8, 36, 3], True),
}
# For each of transformers' kinds, the only values of these fields that we implement.
_REQUIRED: dict[str, Card] = {
    "dinov2": {"use_swiglu_ffn": False, "hidden_act": "gelu", "qkv_bias": True, "num_channels": 3},
    "vit": {"hidden_act": "gelu", "qkv_bias": True, "num_channels": 3},
    "resnet": {
        "downsample_in_first_stage": False,
        "downsample_in_bottleneck": False,
        "hidden_act": "relu",
        "embedding_size": 64,
        "num_channels": 3,
    },
}


def _transformer(card: Card) -> Card:
    width = card["hidden_size"]
    sizes = {
        "kind": card["model_type"],
        "width": width,
        "depth": card["num_hidden_layers"],
        "heads": card["num_attention_heads"],
        "patch": card["patch_size"],
        "grid": card["image_size"] // card["patch_size"],
    }
    if card["model_type"] == "vit":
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


def _architecture(source: object, card: Card) -> Card:
    if card.get("architecture") in _TIMM_RESNETS:
        blocks, bottleneck = _TIMM_RESNETS[card["architecture"]]
        return {"kind": "resnet", "blocks": blocks, "bottleneck": bottleneck}
    kind = card.get("model_type") or card.get("architecture")
    unusual = [
        f" with {field}={card[field]}"
        for field, usual in _REQUIRED.get(str(kind), {}).items()
        if card.get(field, usual) != usual
    ]
    if kind not in _REQUIRED or unusual:
        raise InputError(
            f"The architecture of {source} is {kind or 'not stated'}{' and'.join(unusual)}, which "
            "is not implemented. Choose a dinov2 (without SwiGLU), vit or resnet of transformers, "
            f"or one of timm's {', '.join(_TIMM_RESNETS)}."
        )
    if kind == "resnet":
        bottleneck = card.get("layer_type", "bottleneck") == "bottleneck"
        return {"kind": "resnet", "blocks": card["depths"], "bottleneck": bottleneck}
    return _transformer(card)


def _read_card(path: Path) -> Card:
    with reading(path, "model description"):
        return dict(json.loads(path.read_bytes()))


def _standardisation(folder: Path, card: Card) -> Card:
    """The model's own mean and deviation of pixels, where they are not ImageNet's."""
    usual = [0.5] * 3 if card.get("model_type") == "vit" else None
    own = card.get("pretrained_cfg", {})
    found = {"pixel_mean": own.get("mean", usual), "pixel_std": own.get("std", usual)}
    if (folder / PREPROCESSOR).exists():
        own = _read_card(folder / PREPROCESSOR)
        found = {
            "pixel_mean": own.get("image_mean", usual),
            "pixel_std": own.get("image_std", usual),
        }
        if not own.get("do_normalize", True):
            found = {"pixel_mean": 0.0, "pixel_std": 1.0}
    return {
        name: np.broadcast_to(values, 3).tolist()
        for name, values in found.items()
        if values is not None and not np.allclose(values, IMAGENET_PIXELS[name])
    }


def download(name: str) -> Path:
    """The folder of a model's files, all of one revision. Only weights that we run are fetched."""
    card = hub.fetch(name, CARD, hub.cached_revision(name, WEIGHTS))
    assert card is not None
    revision = hub.revision_of(card)
    with reading(card, "model description"):
        _architecture(name, _read_card(card))
    if name not in NAMES:  # those use ImageNet's mean and deviation
        hub.fetch(name, PREPROCESSOR, revision, required=False)
    return Path(str(hub.fetch(name, WEIGHTS, revision))).parent


def _check_fit(folder: Path, encoder: Encoder) -> None:
    import jax

    images = np.zeros((1, 64, 64, 3), np.float32)
    wanted = jax.eval_shape(encoder.network.init, jax.eval_shape(jax.random.key, 0), images)
    found = flat(encoder.variables)
    for name, shape in flat(wanted).items():
        if name not in found or found[name].shape != shape.shape:
            raise InputError(
                f"{folder / WEIGHTS} does not fit the {encoder.architecture['kind']} that we "
                f"implement: {name} is missing, or is not of the shape {shape.shape}."
            )


def _read_weights(path: Path) -> dict[str, np.ndarray]:
    with safe_open(path, "numpy") as file:
        names = file.keys()
        if any(file.get_slice(name).get_dtype() == "BF16" for name in names):
            import ml_dtypes  # noqa: F401  # teaches NumPy that type, which takes most of a second
        return {name: file.get_tensor(name) for name in names}


def load(folder: Path, image_size: int, is_known: bool = False) -> Encoder:
    card = _read_card(folder / CARD)
    with reading(folder / CARD, "model description"):
        architecture = _architecture(folder, card) | _standardisation(folder, card)
    with reading(folder / WEIGHTS, "weights file"):
        with (folder / WEIGHTS).open("rb") as stream:
            signatures.refuse_impostor(folder / WEIGHTS, stream.read(signatures.HEAD_BYTES))
        convert = conversion.resnet if architecture["kind"] == "resnet" else conversion.transformer
        weights = flat(convert(_read_weights(folder / WEIGHTS)))
        for name in weights:  # one by one, so that each copy takes the room of the last original
            weights[name] = np.ascontiguousarray(weights[name], np.float32)
        variables = nested({"batch_stats": {}, **weights})
    config = Config(network=Network(image_size=image_size), augment=Augmentation(image_size // 10))
    encoder = Encoder(architecture, variables, config, hub.revision_of(folder / WEIGHTS))
    if not is_known:
        _check_fit(folder, encoder)
    return encoder
