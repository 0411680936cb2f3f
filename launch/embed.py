"""Write the features of images to a file. Run the same command again to resume.

ptn embed --data=cifar_fs/ --encoder=runs/base --out=features.npz
"""

from pathlib import Path

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__, pod=True, config=True)
shared_flags.define_data(script, required=True, split="test")
shared_flags.define_encoder(script, required=True)
shared_flags.define_network(script)
shared_flags.define_dry_run(script)
script.path("out", "The .npz file to write.", required=True)
script.switch(
    "views", default=True, help="Also write summaries of several layers, up to 16 KiB an image."
)
script.switch(
    "whole_frame", default=False, help="See each image once and uncut, for `ptn label --features`."
)


@script.main
def main() -> str:
    """Embed the images of `--data`, and return the closing message."""
    flags, images = script.flags, shared_flags.novel_images(script).with_unlabeled()
    if flags.dry_run:
        return shared_flags.DRY_RUN_ENDED
    from ptn_jax.data.splits import split_called
    from ptn_jax.encoders import embedding_files

    encoder = shared_flags.encoder(script, images)
    crops = embedding_files.write(
        encoder,
        images,
        Path(flags.out),
        views=flags.views,
        is_whole_frame=flags.whole_frame,
        is_validation_split=split_called(flags.split or "") == "val",
    )
    averaged = f", each a mean over {crops} crops," if crops else ""
    return f"Wrote the features of {len(images):,} images{averaged} to {flags.out}"


if __name__ == "__main__":
    script.run()
