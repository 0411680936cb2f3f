"""Train a network on base classes. Run the same command again to resume.

ptn pretrain --config=cifar_fs_small --data=cifar_fs/ --workdir=runs/base
"""

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script
from ptn_jax.system import buckets

script = Script(__doc__, pod=True, config=True)
shared_flags.define_config(script, required=True)
shared_flags.define_data(script, required=False, split="train, and val if the config fuses them")
shared_flags.define_network(script)
shared_flags.define_workdir(script, "checkpoints and metrics")


@script.main
def main() -> str:
    """Pre-train or resume, and return the closing message."""
    flags, config = script.flags, shared_flags.config(script)
    from ptn_jax.evaluation.validation import validator
    from ptn_jax.training.pretraining import base_images, pretrain

    user_forward = shared_flags.user_forward(script)
    splits = shared_flags.splits(script, config.data)
    images = base_images(splits, config.pretrain)
    done = pretrain(
        config, images, buckets.path_of(flags.workdir), validator(splits, config), user_forward
    )
    return f"Trained for {done.steps} steps. Use it as --encoder={flags.workdir}"


if __name__ == "__main__":
    script.run()
