"""This module opens the PyTorch checkpoints that few-shot researchers share.

A layout is told by the names of the weights. It also decides how images are prepared, as its
authors' code does for miniImageNet.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.config import Config, override
from ptn_jax.encoders import conversion, torch_files
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.weights import IMAGENET_PIXELS, Variables, flat, nested
from ptn_jax.errors import InputError, first_few, reading

_HOLDERS = ("state", "state_dict", "model", "params")  # The weights are under one of these keys.


class CheckpointLayout(NamedTuple):
    """A layout says how one repository names its weights and prepares its images."""

    name: str
    kind: str
    telltale: str  # It is the name of a weight that only this layout has.
    renames: dict[str, Any]  # These patterns turn its layers' names into ours, in order.
    image_size: int
    resized_to: int  # The crop is taken from an image of this size.
    pixels: dict[str, Any]
    squashes: bool = False  # Both sides are resized to that size, and not just the shorter one.


def _of_255(mean: tuple[float, ...], deviation: tuple[float, ...]) -> dict[str, tuple[float, ...]]:
    """Return the mean and deviation of pixels in [0, 1], from those of pixels up to 255."""
    return {
        "pixel_mean": tuple(value / 255 for value in mean),
        "pixel_std": tuple(value / 255 for value in deviation),
    }


_MINI_IMAGENET_PIXELS = _of_255(
    (120.39586422, 115.59361427, 104.54012653), (70.68188272, 68.27635443, 72.54505529)
)
_WRN_RENAMES = {
    r"^conv1$": "stem",
    r"^bn1$": "norm",
    r"^(?:block|layer)(\d)\.(?:layer\.)?(\d+)\.": lambda hit: f"block{int(hit[1]) - 1}_{hit[2]}/",
    r"/bn": "/norm",
    r"/(convShortcut|shortcut\.0)$": "/shortcut",
}
_RESNET12_RENAMES = {
    r"^(?:encoder\.)?layer(\d)\.0\.": lambda hit: f"block{int(hit[1]) - 1}/",
    r"^layers\.(\d)\.": r"block\1/",
    r"/bn": "/norm",
    r"/(downsample|shortcut)\.0$": "/shortcut",
    r"/(downsample|shortcut)\.1$": "/shortcut_norm",
}
LAYOUTS = (
    CheckpointLayout(
        name="S2M2's WRN",
        kind="wrn",
        telltale="block2.layer.0.convShortcut.weight",
        renames=_WRN_RENAMES,
        image_size=80,
        resized_to=92,
        pixels=IMAGENET_PIXELS,
        squashes=True,
    ),
    CheckpointLayout(
        name="TIM's WRN",
        kind="wrn",
        telltale="layer2.0.shortcut.0.bias",
        renames=_WRN_RENAMES,
        image_size=84,
        resized_to=96,
        pixels=IMAGENET_PIXELS,
    ),
    CheckpointLayout(
        name="FEAT's ResNet-12",
        kind="resnet12",
        telltale="encoder.layer4.0.conv3.weight",
        renames=_RESNET12_RENAMES,
        image_size=84,
        resized_to=92,
        pixels=_MINI_IMAGENET_PIXELS,
    ),
    CheckpointLayout(
        name="RFS's ResNet-12",
        kind="resnet12",
        telltale="layer4.0.conv3.weight",
        renames=_RESNET12_RENAMES,
        image_size=84,
        resized_to=84,
        pixels=_MINI_IMAGENET_PIXELS,
    ),
    CheckpointLayout(
        name="EASY's ResNet-12",
        kind="resnet12",
        telltale="layers.3.conv3.weight",
        renames=_RESNET12_RENAMES,
        image_size=84,
        resized_to=92,
        pixels=_of_255((125.3, 123.0, 113.9), (63.0, 62.1, 66.7)),
    ),
)
# These belong to a classifier or to FEAT's attention, and not to the encoder.
_HEADS = re.compile(r"(linear|linear_rot|classifier|fc|slf_attn)\.|.*num_batches_tracked$")


def _tensors(saved: Any) -> dict[str, torch_files.Tensor]:
    """Return the weights by name, without the `module.` that `DataParallel` adds."""
    if not isinstance(saved, dict):
        return {}
    weights = next((saved[key] for key in _HOLDERS if isinstance(saved.get(key), dict)), saved)
    return {
        re.sub(r"\bmodule\.", "", str(name)): tensor
        for name, tensor in weights.items()
        if isinstance(tensor, torch_files.Tensor)
    }


def _variables(layout: CheckpointLayout, tensors: dict[str, torch_files.Tensor]) -> Variables:
    """Return the encoder's tensors as Flax variables, under the names of our layers."""
    leaves = {}
    for name, tensor in tensors.items():
        if _HEADS.match(name):
            continue
        layer, _, part = name.rpartition(".")
        for pattern, replacement in layout.renames.items():
            layer = re.sub(pattern, replacement, layer)
        collection, part, values = conversion.as_flax_leaf(part, tensor.values())
        leaves[f"{collection}/{layer}/{part}"] = np.ascontiguousarray(values)
    return nested(leaves)


def _sizes(layout: CheckpointLayout, variables: Variables) -> dict[str, Any]:
    """Return the network's depth and widths, as the shapes of its weights show them."""
    from ptn_jax.encoders import wrn  # Flax is slow to import.

    if layout.kind == "wrn":
        return wrn.sizes_of(variables)
    blocks = (variables["params"][f"block{stage}"] for stage in range(4))
    return {"widths": [block["conv1"]["kernel"].shape[-1] for block in blocks]}


def _misfits(encoder: Encoder) -> list[str]:
    """Return the weights that the network lacks, or that the file lacks or has in another shape."""
    import jax

    images = np.zeros((1, 32, 32, 3), np.float32)
    shapes = jax.eval_shape(encoder.network.init, jax.random.key(0), images)
    wanted, given = (
        {(path, leaf.shape) for path, leaf in flat(tree).items()}
        for tree in (shapes, encoder.variables)
    )
    return sorted({path for path, _ in wanted ^ given})


def load(path: Path) -> tuple[Encoder, CheckpointLayout]:
    """Return the encoder in a PyTorch file, and the layout that it was recognised as."""
    tensors = _tensors(torch_files.load(path))
    layout = next((layout for layout in LAYOUTS if layout.telltale in tensors), None)
    content = f"Its weights are {first_few([*tensors], 3)}" if tensors else "It has no state dict"
    refusal = InputError(
        f"--encoder={path} is a PyTorch file of no known layout. {content}. The known ones are "
        f"{', '.join(known.name for known in LAYOUTS)}."
    )
    if layout is None:
        raise refusal
    with reading(path, "PyTorch checkpoint"):
        variables = _variables(layout, tensors)
    try:
        sizes = _sizes(layout, variables)
    except KeyError:
        raise refusal from None
    framing = {"zoom": layout.resized_to / layout.image_size, "squashes": layout.squashes}
    pixels = {name: list(values) for name, values in layout.pixels.items()}
    architecture = {"kind": layout.kind, **sizes, **pixels, "framing": framing}
    changes = {"network.kind": layout.kind, "network.image_size": layout.image_size}
    encoder = Encoder(architecture, variables, override(Config(), changes))
    if misfits := _misfits(encoder):
        raise InputError(
            f"--encoder={path} resembles {layout.name}, but is another network: it differs in "
            f"{first_few(misfits, 3)}."
        )
    return encoder, layout
