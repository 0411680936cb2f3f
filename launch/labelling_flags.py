"""The flags that `ptn label` and `ptn review` share, and the objects that they name."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

if TYPE_CHECKING:
    from ptn_jax.encoders.encoder import Encoder
    from ptn_jax.labeling.inputs.listing import Inputs

rendering = shared_flags.rendering


def define(script: Script, needs_examples: bool) -> None:
    examples = "A folder for each class, or a file of paths and labels; see docs/labelling.md."
    script.several_paths("labeled", examples, required=needs_examples)
    pile = "The images to label: any tree of folders, or a zip. With none, --labeled is checked."
    script.several_paths("unlabeled", pile)
    script.path("out", "The folder for labels.csv, report.html and the model.", required=True)
    shared_flags.define_encoder(script, shared_flags.DEFAULT_ENCODER)
    script.path("features", "The --out of `ptn embed --whole_frame`, to save embedding here.")
    script.text("prior", "The class shares, if you know them: uniform, or cat=3,dog=1.")
    script.switch(
        "transfer", False, "Adapt the features to the pile, in about three times the time."
    )
    shared_flags.define_reading(script)
    script.text("path_column", "The table's column of paths: its header, or its number from 1.")
    script.text("label_column", "The table's column of labels, likewise.")


def inputs(script: Script) -> "Inputs":
    from ptn_jax.labeling.inputs import labeled_files, listing, precomputed

    flags = script.flags
    layout = labeled_files.Layout(flags.class_depth, flags.path_column, flags.label_column)
    labeled, piles = (list(map(Path, script.repeated[name])) for name in ("labeled", "unlabeled"))
    ready = precomputed.read(Path(flags.features)) if flags.features else None
    # The smaller size has been measured with the default encoder alone.
    is_default = flags.encoder == shared_flags.DEFAULT_ENCODER and flags.image_size is None
    listed = listing.of(labeled, piles, layout, Path(flags.out))
    return listed._replace(ready=ready, may_shrink=is_default and not (ready or flags.transfer))


def encoder(script: Script, listed: "Inputs") -> "Encoder":
    """The pile decides the image size, so that more examples don't change it."""
    from ptn_jax.labeling.inputs.pictures import as_collection

    size = listed.ready.image_size if listed.ready else None
    return shared_flags.encoder(script, as_collection(listed.pile.pictures), size)


def prior(script: Script) -> Any:
    from ptn_jax.methods import priors

    return priors.from_text(script.flags.prior) if script.flags.prior else None
