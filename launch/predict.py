"""Label new images with the model that `ptn label` saved.

ptn predict --model=labels/ --images=new/ --out=new.csv
"""

from pathlib import Path

from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__)
script.path("model", "The --out folder of `ptn label`.", required=True)
script.path("images", "A folder, a zip, a tar, Parquet or one image.", required=True)
shared_flags.define_boxes(script)
shared_flags.define_encoding(script)
script.path("out", "The .csv file to write; or a .jsonl, for all the scores.", required=True)


@script.main
def main() -> str:
    """Label the images, and return a summary."""
    from ptn_jax.labeling.inputs.detections import box_flags
    from ptn_jax.labeling.predicting import predict

    flags = script.flags
    boxes = box_flags(flags.boxes, flags.min_box_confidence)
    return predict(Path(flags.model), Path(flags.images), Path(flags.out), boxes, flags.encoding)


if __name__ == "__main__":
    script.run()
