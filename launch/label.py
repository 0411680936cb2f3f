"""Label a pile of images from a few examples of each class.

ptn label --labeled=examples/ --unlabeled=pile/ --out=labels/
"""

from pathlib import Path

from absl import flags as absl_flags

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__)
script.text("labeled", "A folder for each class, or a CSV of paths and labels.", required=True)
script.text("unlabeled", "The images to label: any tree of folders, or a zip.", required=True)
script.text("out", "The folder for labels.csv, report.html and the model.", required=True)
shared_flags.define_encoder(script, shared_flags.DEFAULT_ENCODER)
script.text("prior", "The class shares, if you know them: uniform, or cat=3,dog=1.")
absl_flags.DEFINE_bool(
    "transfer", False, "Adapt the encoder to the pile first. It is slow.", script.flags
)


@script.main
def main() -> str:
    from ptn_jax.labeling.folder import label
    from ptn_jax.methods import priors

    flags = script.flags
    paths = [Path(path).expanduser() for path in (flags.labeled, flags.unlabeled, flags.out)]
    prior = priors.from_text(flags.prior) if flags.prior else None
    return label(
        paths[0], paths[1], paths[2], flags.encoder, flags.image_size, prior, flags.transfer
    )


if __name__ == "__main__":
    script.run()
