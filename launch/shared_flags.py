"""Flags that several commands take, and the objects that they name."""

from typing import TYPE_CHECKING

from ptn_jax import configs
from ptn_jax.config import Config, override
from ptn_jax.launch.script import Script

if TYPE_CHECKING:
    from ptn_jax.data.collection import Collection
    from ptn_jax.encoders.encoder import Encoder

DEFAULT_ENCODER = "facebook/dinov2-small"


def define_data(script: Script, required: bool, split: str) -> None:
    layouts = "Class folders, an archive, pickles, split CSVs or tfds:NAME; see docs/data.md."
    script.text("data", layouts, required=required)
    script.text("split", f"The one split of --data to use. Default: {split}.")


def define_encoder(script: Script, default: str | None = None, required: bool = False) -> None:
    script.text(
        "encoder",
        f"A work folder, a model's folder, {DEFAULT_ENCODER}, timm/resnet18.a1_in1k or "
        "timm/resnet50.a1_in1k.",
        default,
        required,
    )
    script.number(
        "image_size",
        None,
        "Pixels a side. Default: a checkpoint's own; else 224, or 112 for small images.",
    )


def define_config(script: Script, required: bool) -> None:
    default = "" if required else " Default: the encoder's, or else the paper's."
    script.text(
        "config",
        f"A Python file, or one of: {', '.join(configs.NAMES)}.{default}",
        required=required,
    )


def config(script: Script) -> Config:
    name = script.flags.config
    return override(configs.load(name) if name else Config(), script.overrides)


def novel_images(script: Script) -> "Collection":
    from ptn_jax.data import sources

    return sources.novel_images(sources.open_splits(script.flags.data, script.flags.split))


def encoder(script: Script, images: "Collection") -> "Encoder":
    from ptn_jax.training import loading

    name = script.flags.config if "config" in script.flags else None
    opened = loading.open_encoder(script.flags.encoder, images, script.flags.image_size)
    return loading.configured(opened, configs.load(name) if name else None, script.overrides)
