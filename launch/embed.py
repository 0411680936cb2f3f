"""Write the features of images to a file. Run the same command again to resume.

ptn embed --data=cifar_fs/ --encoder=runs/base --out=features.npz
"""

from pathlib import Path

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__, pod=True)
shared_flags.define_data(script, required=True, split="test")
shared_flags.define_encoder(script, required=True)
script.text("out", "The .npz file to write.", required=True)


@script.main
def main() -> str:
    images = shared_flags.novel_images(script)
    from ptn_jax.encoders.embedding import embed_to_file

    embed_to_file(shared_flags.encoder(script, images), images, Path(script.flags.out))
    return f"Wrote the features of {len(images):,} images to {script.flags.out}"


if __name__ == "__main__":
    script.run()
