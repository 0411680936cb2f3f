"""Adapt an encoder to unlabeled images by NT-Xent + KL. Run the same command again to resume.

ptn transfer --encoder=runs/base --data=pool/ --workdir=runs/transferred
"""

from pathlib import Path

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__, pod=True, config=True)
shared_flags.define_encoder(script, required=True)
shared_flags.define_data(script, required=True, split="test")
shared_flags.define_config(script, required=False)
script.path("workdir", "Where checkpoints and metrics go.", required=True)


@script.main
def main() -> str:
    images = shared_flags.novel_images(script)
    from ptn_jax.training.transfer import transfer

    workdir = Path(script.flags.workdir)
    encoder = shared_flags.encoder(script, images, transfer_in=workdir)
    done = transfer(encoder, images, workdir)
    return f"Transferred for {done.steps} steps. Use it as --encoder={script.flags.workdir}"


if __name__ == "__main__":
    script.run()
