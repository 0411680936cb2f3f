"""This module defines the flags that `ptn label` and `ptn review` share, and reads them."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

if TYPE_CHECKING:
    from ptn_jax.labeling.job import Flags


def define(script: Script) -> None:
    """Define the shared flags."""
    examples = "A folder for each class, or a file of paths and labels; see docs/labelling.md."
    script.several_paths("labeled", examples)
    script.text("classes", "Class names, as forest,river or in a text file. They need no example.")
    pile = (
        "The images to label: a folder, a zip, a tar or Parquet. With none, --labeled is checked."
    )
    script.several_paths("unlabeled", pile)
    shared_flags.define_boxes(script)
    shared_flags.define_dry_run(script)
    script.path("out", "The folder for labels.csv, report.html and the model.", required=True)
    shared_flags.define_encoder(
        script, " Default: the one that --out has, or else one that suits the pile's size."
    )
    script.path("features", "The --out of `ptn embed --whole_frame`, to save embedding here.")
    script.text("prior", "The class shares, if you know them: uniform, or cat=3,dog=1.")
    script.switch(
        "transfer",
        default=False,
        help="Adapt the features to the pile, in three or four times the time.",
    )
    script.switch(
        "change_settings",
        default=False,
        help="Label again with these flags, in place of the settings that --out has. Decisions are "
        "kept.",
    )
    shared_flags.define_reading(script)
    script.text("path_column", "The table's column of paths: its header, or its number from 1.")
    script.text("label_column", "The table's column of labels, likewise.")


def read(script: Script) -> "Flags":
    """Return the shared flags' values, with None for each setting that was not given."""
    from ptn_jax.data import text
    from ptn_jax.labeling.inputs import class_names
    from ptn_jax.labeling.inputs.labeled_files import Layout
    from ptn_jax.labeling.job import Flags
    from ptn_jax.labeling.run_folder.contents import Settings
    from ptn_jax.methods import priors

    flags, rendering = script.flags, shared_flags.rendering(script)
    text.check_encoding(flags.encoding)
    return Flags(
        out=Path(flags.out or os.devnull),  # A dry run needs none.
        labeled=[*map(Path, flags.labeled)],
        piles=[*map(Path, flags.unlabeled)],
        layout=Layout(flags.class_depth, flags.path_column, flags.label_column, flags.encoding),
        features=Path(flags.features) if flags.features else None,
        settings=Settings(
            encoder=flags.encoder or None,
            image_size=flags.image_size,
            prior=priors.from_text(flags.prior) if flags.prior else None,
            transfer=flags.transfer if flags["transfer"].present else None,
            bands=rendering.bands,
            pixel_range=rendering.pixel_range,
            descriptions=class_names.read(flags.classes, flags.encoding) if flags.classes else None,
            boxes=flags.boxes or None,
            min_box_confidence=flags.min_box_confidence,
        ),
        changes_settings=flags.change_settings,
        is_dry_run=flags.dry_run,
    )
