"""Flags that several commands take, and the objects that they name."""

from typing import TYPE_CHECKING

from ptn_jax import configs
from ptn_jax.config import Config, override
from ptn_jax.launch.script import Script

if TYPE_CHECKING:
    from ptn_jax.data.collection import Collection
    from ptn_jax.data.images.rendering import Rendering
    from ptn_jax.data.splits import Splits
    from ptn_jax.encoders.encoder import Encoder


def define_reading(script: Script) -> None:
    script.number("class_depth", None, "How many folders deep a class is. Default: 1.")
    script.text("bands", "The bands to use, from 1: one for grey, or three, as 4,3,2.")
    script.text(
        "pixel_range",
        "Black and white in images of over 8 bits: LOW,HIGH; `image`, for each image's own; or "
        "`pile`, the default, for one range chosen from them all.",
    )


def define_data(script: Script, required: bool, split: str) -> None:
    layouts = "Class folders, an archive, pickles, split CSVs or tfds:NAME; see docs/data.md."
    script.path("data", layouts, required=required)
    script.text("split", f"The one split of --data to use. Default: {split}.")
    define_reading(script)


def define_encoder(script: Script, about_the_default: str = "", required: bool = False) -> None:
    script.path(
        "encoder",
        "A work folder, a model's folder, or a Hugging Face name such as facebook/dinov2-small or "
        f"google/siglip2-base-patch16-224.{about_the_default}",
        required=required,
    )
    script.number(
        "image_size",
        None,
        "Pixels a side. Default: a checkpoint's or SigLIP's own; else 224, or 112 if small.",
    )


def define_config(script: Script, required: bool) -> None:
    default = "" if required else " Default: the encoder's, or else the paper's."
    script.path(
        "config",
        f"A Python file, or one of: {', '.join(configs.NAMES)}.{default}",
        required=required,
    )


def config(script: Script) -> Config:
    name = script.flags.config
    return override(configs.load(name) if name else Config(), script.overrides)


def rendering(script: Script) -> "Rendering":
    from ptn_jax.data.images import ranges
    from ptn_jax.data.images.rendering import Rendering, parse_bands

    flags = script.flags
    return Rendering(bands=parse_bands(flags.bands), pixel_range=ranges.parse(flags.pixel_range))


def splits(script: Script, default_data: str = "", cifar_split: str = "cifar_fs") -> "Splits":
    from ptn_jax.data.sources import open_splits

    flags = script.flags
    return open_splits(
        data=flags.data or default_data,
        split=flags.split if "split" in flags else None,
        cifar_split=cifar_split,
        class_depth=flags.class_depth,
        rendering=rendering(script),
    )


def novel_images(script: Script) -> "Collection":
    from ptn_jax.data import sources

    return sources.novel_images(splits(script))


def encoder(script: Script, images: "Collection") -> "Encoder":
    """Open `--encoder` under the command's config."""
    from ptn_jax.encoders import loading
    from ptn_jax.system.messages import warn

    flags = script.flags
    opened = loading.open_encoder(flags.encoder, images, flags.image_size)
    if "config" not in flags or not flags.config:
        return loading.configured(opened, None, script.overrides)
    config, stated = configs.load_stating(flags.config)
    if flags.image_size:
        stated.pop("network.image_size", None)
    found = loading.configured(opened, config, stated | script.overrides)
    if flags.config in configs.NAMES and config.network != found.config.network:
        warn(f"The network of --config={flags.config} is for pre-training. --encoder's is used.")
    return found
