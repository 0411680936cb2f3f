"""Label a pile of images from a few examples of each class, or from their names.

ptn label --labeled=examples/ --unlabeled=pile/ --out=labels/
ptn label --classes=forest,river,"solar farm" --unlabeled=pile/ --out=labels/
ptn label --labeled=examples/ --unlabeled=images/ --boxes=detections.json --out=labels/
ptn label --labeled=dataset/ --out=labels/    # ranks the labels that look wrong
"""

from ptn_jax.launch import labelling_flags, shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__)
labelling_flags.define(script)


@script.main
def main() -> str:
    """Label the pile, and return a summary."""
    from ptn_jax.labeling import commands, job

    listed = job.listed(labelling_flags.read(script))
    commands.check(listed)
    if script.flags.dry_run:
        return shared_flags.DRY_RUN_ENDED
    return commands.label(listed.with_encoder())


if __name__ == "__main__":
    script.run()
