"""Adapt an encoder to unlabeled images by NT-Xent + KL. Run the same command again to resume.

ptn transfer --encoder=runs/base --data=pool/ --workdir=runs/transferred
"""

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script
from ptn_jax.system import buckets

script = Script(__doc__, pod=True, config=True)
shared_flags.define_encoder(script, required=True)
shared_flags.define_network(script)
shared_flags.define_data(script, required=True, split="test")
shared_flags.define_config(script, required=False)
script.real(
    "share",
    None,
    "The share of each class to train on. `ptn evaluate` leaves those images out. Default: 0.25, "
    "or 1 if the data has no classes, or a class of 16 images or fewer.",
)
shared_flags.define_workdir(script, "checkpoints and metrics")


@script.main
def main() -> str:
    """Transfer or resume on a share of the images, and return the closing message."""
    images = shared_flags.novel_images(script)
    from ptn_jax.system.messages import say
    from ptn_jax.training.transfer import chosen_images, transfer

    workdir = buckets.path_of(script.flags.workdir)
    encoder = shared_flags.encoder(script, images, transfer_in=workdir)
    chosen = chosen_images(images, script.flags.share, encoder.config.seed, workdir)
    if len(chosen) < len(images):
        say(
            f"The transfer takes {len(chosen):,} of the {len(images):,} images, and leaves the "
            "rest to score on. --share=1 takes them all."
        )
    done = transfer(encoder, chosen, workdir)
    return f"Transferred for {done.steps} steps. Use it as --encoder={script.flags.workdir}"


if __name__ == "__main__":
    script.run()
