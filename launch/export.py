"""Export the labels of `ptn label` or `ptn review`. Your images are never moved or replaced.

ptn export --model=labels/ --format=folders --out=sorted/
"""

from pathlib import Path

from ptn_jax.launch.script import Script

script = Script(__doc__)
script.path("model", "The --out folder of `ptn label` or `ptn review`.", required=True)
script.text("format", "folders, imagefolder, csv or label-studio.", required=True)
script.path("out", "The new folder, or the file, to write.", required=True)
script.real("min_confidence", 0, "Leave out the images below this confidence.")
script.switch("link", False, "Fill the folders with symbolic links, and not with copies.")
script.path("images", "Where the pile is, if it has moved.")
script.text("url_prefix", "For Label Studio, what comes before a path. Default: its local storage.")


@script.main
def main() -> str:
    from ptn_jax.labeling.exports.export import export

    flags, model = script.flags, Path(script.flags.model)
    return export(
        model,
        flags.format.strip().lower().replace("_", "-"),
        Path(flags.out),
        images=Path(flags.images) if flags.images else None,
        as_links=flags.link,
        min_confidence=flags.min_confidence,
        url_prefix=flags.url_prefix,
    )


if __name__ == "__main__":
    script.run()
