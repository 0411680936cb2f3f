"""Label a pile of images from a few examples of each class, or from their names.

ptn label --labeled=examples/ --unlabeled=pile/ --out=labels/
ptn label --classes=forest,river,"solar farm" --unlabeled=pile/ --out=labels/
ptn label --labeled=dataset/ --out=labels/    # ranks the labels that look wrong
"""

from pathlib import Path

from ptn_jax.errors import InputError
from ptn_jax.launch import labelling_flags
from ptn_jax.launch.script import Script

script = Script(__doc__)
labelling_flags.define(script)


@script.main
def main() -> str:
    from ptn_jax.labeling import commands

    if not (script.flags.labeled or script.flags.classes):
        raise InputError("--labeled must be given, or else --classes. --help lists the flags.")
    out, prior = Path(script.flags.out), labelling_flags.prior(script)
    inputs, rendering = labelling_flags.inputs(script), labelling_flags.rendering(script)
    commands.check(inputs, out, prior)
    return commands.label(
        inputs,
        labelling_flags.encoder(script, inputs),
        out,
        rendering=rendering,
        prior=prior,
        with_transfer=script.flags.transfer,
    )


if __name__ == "__main__":
    script.run()
