"""DINOv2 and ResNet weights from Hugging Face, or from a folder of the same two files."""

import json
import re
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import unflatten_dict
from safetensors.numpy import load_file

from ptn_jax.config import Augmentation, Config, Network
from ptn_jax.data import signatures
from ptn_jax.encoders.encoder import Encoder, Variables
from ptn_jax.errors import InputError, brief, reading

NAMES = ("facebook/dinov2-small", "timm/resnet18.a1_in1k", "timm/resnet50.a1_in1k")
FILES = ("config.json", "model.safetensors")

_RESNETS = {"resnet18": ([2, 2, 2, 2], False), "resnet50": ([3, 4, 6, 3], True)}


def download(name: str) -> Path:
    """The folder of a model's files. Once they are cached, the network isn't asked."""
    import huggingface_hub

    def fetch(file: str) -> str:
        cached = huggingface_hub.try_to_load_from_cache(name, file)
        return cached if isinstance(cached, str) else huggingface_hub.hf_hub_download(name, file)

    huggingface_hub.logging.set_verbosity_error()
    try:
        return Path([fetch(file) for file in FILES][-1]).parent
    except Exception as error:  # each HTTP library has errors of its own
        raise InputError(
            f"Can't download {name} ({brief(error)}). Check the connection and the free disk "
            f"space; or save {' and '.join(FILES)} from huggingface.co/{name} in a folder, and "
            "give that as --encoder."
        ) from error


def _leaf(name: str, weight: np.ndarray) -> tuple[str, str, np.ndarray]:
    """PyTorch's name and layout for a layer's array, as Flax's collection, name and layout."""
    if name.startswith("running_"):
        return "batch_stats", name.removeprefix("running_"), weight
    if name == "weight" and weight.ndim > 1:
        return "params", "kernel", weight.transpose(*range(2, weight.ndim), 1, 0)
    return "params", "scale" if name == "weight" else name, weight


def _resnet(weights: dict[str, np.ndarray]) -> Variables:
    flat = {}
    for key, weight in weights.items():
        *layers, name = re.sub(r"\.(\d)", r"_\1", key).split(".")
        if layers != ["fc"] and name != "num_batches_tracked":
            collection, name, weight = _leaf(name, weight)
            flat[collection, *layers, name] = weight
    return unflatten_dict(flat)


def _dinov2(weights: dict[str, np.ndarray]) -> Variables:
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
            _, name, weight = _leaf(name, weight)
            flat[*block, layer, name] = (
                weight.reshape(-1, weight.shape[-1]) if weight.ndim > 1 else weight
            )
    return {"params": unflatten_dict(flat), "batch_stats": {}}


def _architecture(folder: Path, card: dict[str, Any]) -> dict[str, Any]:
    if card.get("architecture") in _RESNETS:
        blocks, bottleneck = _RESNETS[card["architecture"]]
        return {"kind": "resnet", "blocks": blocks, "bottleneck": bottleneck}
    if card.get("model_type") == "dinov2" and not card.get("use_swiglu_ffn"):
        return {
            "kind": "dinov2",
            "width": card["hidden_size"],
            "depth": card["num_hidden_layers"],
            "heads": card["num_attention_heads"],
            "patch": card["patch_size"],
            "grid": card["image_size"] // card["patch_size"],
        }
    raise InputError(f"{folder} holds a kind of model other than those of {', '.join(NAMES)}.")


def load(folder: Path, image_size: int) -> Encoder:
    with reading(folder / FILES[0], "model description"):
        architecture = _architecture(folder, json.loads((folder / FILES[0]).read_bytes()))
    with reading(folder / FILES[1], "weights file"):
        with (folder / FILES[1]).open("rb") as stream:
            signatures.refuse_impostor(folder / FILES[1], stream.read(signatures.HEAD_BYTES))
        convert = _resnet if architecture["kind"] == "resnet" else _dinov2
        variables = convert(load_file(folder / FILES[1]))
        variables = jax.tree.map(lambda x: np.ascontiguousarray(x, np.float32), variables)
    config = Config(network=Network(image_size=image_size), augment=Augmentation(image_size // 10))
    return Encoder(architecture, variables, config)
