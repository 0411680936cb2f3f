"""This module defines the flags that several commands take, and opens what they name."""

from typing import TYPE_CHECKING

from ptn_jax import configs
from ptn_jax.config import Config, flatten, override
from ptn_jax.errors import InputError
from ptn_jax.launch.script import Script
from ptn_jax.system import paths

if TYPE_CHECKING:
    from pathlib import Path

    from ptn_jax.data.collection import Collection
    from ptn_jax.data.images.rendering import Rendering
    from ptn_jax.data.splits import Splits
    from ptn_jax.encoders.encoder import Encoder
    from ptn_jax.encoders.user_network import UserForward


DRY_RUN_ENDED = "That is what would be read. Nothing was embedded or written."


def define_dry_run(script: Script) -> None:
    """Define `--dry_run`, with which a command needs neither `--out` nor `--encoder`."""
    script.switch("dry_run", default=False, help="Only show what would be read, and stop.")


def define_encoding(script: Script) -> None:
    """Define `--encoding`, which overrules the guess of how text is stored."""
    script.text(
        "encoding", "The encoding of text files and of a zip's names, as cp1252. Default: a guess."
    )


def define_boxes(script: Script) -> None:
    """Define the flags that make a pile one of boxes."""
    script.path(
        "boxes",
        "Label these boxes, and not whole images: COCO's or MegaDetector's JSON, a folder of "
        "Pascal VOC or YOLO files, or a CSV with xmin,ymin,xmax,ymax.",
    )
    script.real(
        "min_box_confidence", None, "Leave out the boxes that the detector is less sure of."
    )


def define_reading(script: Script) -> None:
    """Define the flags that say how folders and image files are read."""
    define_encoding(script)
    script.number("class_depth", None, "How many folders deep a class is. Default: 1.")
    script.text("bands", "The bands to use, counted from 1: one for grey, or three, as 4,3,2.")
    script.text(
        "pixel_range",
        "The values that become black and white in images of over 8 bits: LOW,HIGH; `image`, for "
        "each image's own range; or `pile`, the default, for one range chosen from them all.",
    )


def define_data(script: Script, required: bool, split: str) -> None:
    """Define `--data`, `--split` and the flags for reading. `split` words the default split."""
    layouts = "Class folders, an archive, pickles, split CSVs or tfds:NAME; see docs/data.md."
    script.path("data", layouts, required=required, meaning=paths.of_data)
    script.text("split", f"The one split of --data to use. Default: {split}.")
    define_reading(script)


def define_encoder(script: Script, about_the_default: str = "", required: bool = False) -> None:
    """Define `--encoder` and `--image_size`."""
    script.path(
        "encoder",
        "A work folder or one of its checkpoints, a PyTorch checkpoint, a model's folder, or a "
        "Hugging Face name such as facebook/dinov2-small or "
        f"google/siglip2-base-patch16-224.{about_the_default}",
        required=required,
        meaning=paths.local_or_bucket if script.runs_on_pods else paths.local,
    )
    script.number(
        "image_size",
        None,
        "The images' side in pixels. Default: the size that a checkpoint or SigLIP was trained at; "
        "for other models 224, or 112 if the images are small.",
    )


def define_workdir(script: Script, contents: str) -> None:
    """Define `--workdir`, which may be in a bucket."""
    help = f"Where {contents} go: a folder, or gs://BUCKET/FOLDER."
    script.path("workdir", help, required=True, meaning=paths.local_or_bucket)


def define_network(script: Script) -> None:
    """Define `--network`, which names a user's Flax module."""
    script.text("network", "A Flax module of your own, as FILE.py:NAME or MODULE:NAME.")


def define_overlap(script: Script) -> None:
    """Define `--allow_overlap`, which permits scores on what the encoder has learnt from."""
    script.switch(
        "allow_overlap", default=False, help="Also score on what the encoder has been trained on."
    )


def user_forward(script: Script) -> "UserForward | None":
    """Return the network that `--network` names for pre-training, if it is given."""
    from ptn_jax.encoders.user_network import forward_of

    kind = "--network" if script.flags.network else config(script).network.kind
    unused = [] if kind == "wrn" else ["depth", "width", "stem_stride"]
    if script.flags.network:
        unused += ["kind", "precision"]
    for name in unused:
        if f"network.{name}" in script.overrides:
            raise InputError(f"--config.network.{name} has no effect on {kind}. Leave it out.")
    return forward_of(script.flags.network) if script.flags.network else None


def define_config(script: Script, required: bool) -> None:
    """Define `--config`. Where it is not required, the encoder's own config is the default."""
    default = "" if required else " A file changes only the encoder's settings that it names."
    script.path(
        "config",
        f"A Python file, or one of: {', '.join(configs.NAMES)}.{default}",
        required=required,
    )


def config(script: Script) -> Config:
    """Return the config that `--config` names, with the changes of `--config.FIELD`."""
    name = script.flags.config
    return override(configs.load(name) if name else Config(), script.overrides)


def rendering(script: Script) -> "Rendering":
    """Return how `--bands` and `--pixel_range` turn an image file into RGB."""
    from ptn_jax.data.images import ranges
    from ptn_jax.data.images.rendering import Rendering, parse_bands

    flags = script.flags
    return Rendering(bands=parse_bands(flags.bands), pixel_range=ranges.parse(flags.pixel_range))


def splits(script: Script, default_data: str = "", cifar_split: str = "cifar_fs") -> "Splits":
    """Return the splits of `--data`, or just the one that `--split` names."""
    from ptn_jax.data.sources import open_splits

    flags = script.flags
    return open_splits(
        data=flags.data or default_data,
        split=flags.split if "split" in flags else None,
        cifar_split=cifar_split,
        class_depth=flags.class_depth,
        rendering=rendering(script),
        encoding=flags.encoding,
    )


def novel_images(script: Script) -> "Collection":
    """Return the images to embed, transfer on or score on, and print their classes."""
    from ptn_jax.data import sources
    from ptn_jax.data.splits import WHOLE

    every_split = splits(script)
    images = sources.novel_images(every_split)
    name = next(name for name, split in every_split.items() if split is images)
    what = images.source if name == WHOLE else f"The {name} split of {images.source}"
    sources.describe(what, len(images), images.labels, images.class_names)
    return images


def encoder(
    script: Script, images: "Collection", *, transfer_in: "Path | None" = None
) -> "Encoder":
    """Open `--encoder` with the settings that `--config` and its fields change, and name those.

    A transfer's work folder is given so that a pretrained encoder gets the settings that suit it.
    """
    from ptn_jax.encoders import loading
    from ptn_jax.system.messages import say, warn

    flags = script.flags
    opened = loading.open_encoder(flags.encoder, images, flags.image_size, flags.network)
    base, stated = None, dict[str, object]()
    if "config" in flags and flags.config:
        base, stated = configs.load_stating(flags.config)
    if flags.image_size:
        stated.pop("network.image_size", None)
    changes = stated | script.overrides
    if transfer_in:
        from ptn_jax.training.transfer import resumed

        # On this command's line, `augment` can only mean the transfer's own.
        given = script.overrides
        own = {f"transfer.{name}": given[name] for name in given if name.startswith("augment.")}
        changes, base = stated | own | given, base and resumed(base, transfer_in)
    configured = loading.configured(opened, base, changes)
    if base and base.network != configured.config.network and not stated:
        warn(f"The network of --config={flags.config} is for pre-training. --encoder's is used.")
    if transfer_in and not base and opened.is_general_purpose:
        from ptn_jax.training import new_domain

        opened = new_domain.suited(opened, given={})
        configured = new_domain.suited(configured, changes, transfer_in)
    before, after = flatten(opened.config), flatten(configured.config)
    differences = [
        f"{name} {before[name]} → {value}"
        for name, value in after.items()
        if value != before[name] and not name.startswith(("data", "pretrain.", "study."))
    ]
    if differences:
        say(f"These settings differ from the encoder's: {', '.join(differences)}.")
    return configured
