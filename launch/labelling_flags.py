"""The flags that `ptn label` and `ptn review` share, and the objects that they name."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

if TYPE_CHECKING:
    from ptn_jax.encoders.encoder import Encoder
    from ptn_jax.labeling.inputs.listing import Inputs

rendering = shared_flags.rendering


def define(script: Script) -> None:
    examples = "A folder for each class, or a file of paths and labels; see docs/labelling.md."
    script.several_paths("labeled", examples)
    script.text("classes", "Class names, as forest,river or in a text file. They need no example.")
    pile = "The images to label: any tree of folders, or a zip. With none, --labeled is checked."
    script.several_paths("unlabeled", pile)
    script.path("out", "The folder for labels.csv, report.html and the model.", required=True)
    shared_flags.define_encoder(
        script, " Default: the one that --out has, or else one that suits the pile's size."
    )
    script.path("features", "The --out of `ptn embed --whole_frame`, to save embedding here.")
    script.text("prior", "The class shares, if you know them: uniform, or cat=3,dog=1.")
    script.switch(
        "transfer", False, "Adapt the features to the pile, in three or four times the time."
    )
    shared_flags.define_reading(script)
    script.text("path_column", "The table's column of paths: its header, or its number from 1.")
    script.text("label_column", "The table's column of labels, likewise.")


def inputs(script: Script) -> "Inputs":
    from ptn_jax.labeling.embedding import precomputed
    from ptn_jax.labeling.inputs import class_names, labeled_files, listing

    flags = script.flags
    layout = labeled_files.Layout(flags.class_depth, flags.path_column, flags.label_column)
    labeled, piles = (list(map(Path, flags[name].value)) for name in ("labeled", "unlabeled"))
    ready = precomputed.read(Path(flags.features)) if flags.features else None
    descriptions = class_names.read(flags.classes) if flags.classes else {}
    listed = listing.of(labeled, piles, layout, Path(flags.out))
    if descriptions:
        joined = class_names.joined(descriptions, listed.example_classes)
        listed = listed._replace(descriptions=joined)
    return listed._replace(ready=ready)


def encoder(script: Script, listed: "Inputs") -> "Encoder":
    from ptn_jax.labeling.embedding import encoder_choice

    flags = script.flags
    return encoder_choice.choose(flags.encoder or None, flags.image_size, listed, Path(flags.out))


def prior(script: Script) -> Any:
    from ptn_jax.methods import priors

    return priors.from_text(script.flags.prior) if script.flags.prior else None
