"""Export the labels of `ptn label`, `review` or `predict`. Your images are never changed.

ptn export --model=labels/ --format=folders --out=sorted/
ptn export --model=labels/ --format=coco --out=classified.json
ptn export --model=new.csv --images=new/ --format=counts --out=counts.csv
"""

from pathlib import Path

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__)
script.path("model", "The --out of `ptn label`, `ptn review` or `ptn predict`.", required=True)
script.text(
    "format",
    "folders, imagefolder, csv, counts, coco, yolo, megadetector or label-studio.",
    required=True,
)
script.path("out", "The new folder, or the file, to write.", required=True)
script.real("min_confidence", 0, "Leave out the images below this confidence.")
script.switch(
    "link", default=False, help="Fill the folders with symbolic links, and not with copies."
)
script.path("images", "Where the pile is, if it has moved or the labels are `ptn predict`'s.")
script.path("boxes", "Likewise, where the detector's file is, whose other fields are kept.")
shared_flags.define_encoding(script)
script.text("url_prefix", "For Label Studio, what comes before a path. Default: its local storage.")


@script.main
def main() -> str:
    """Write the export, and return a summary."""
    from ptn_jax.labeling.exports.export import ExportFlags, export

    flags = script.flags
    options = ExportFlags(
        images=Path(flags.images) if flags.images else None,
        boxes=Path(flags.boxes) if flags.boxes else None,
        encoding=flags.encoding,
        as_links=flags.link,
        min_confidence=flags.min_confidence,
        url_prefix=flags.url_prefix,
    )
    export_format = flags.format.strip().lower().replace("_", "-")
    return export(Path(flags.model), export_format, Path(flags.out), options)


if __name__ == "__main__":
    script.run()
