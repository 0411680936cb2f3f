"""Label new images with the model that `ptn label` saved.

ptn predict --model=labels/ --images=new/ --out=new.csv
"""

from pathlib import Path

from ptn_jax.launch.script import Script

script = Script(__doc__)
script.path("model", "The --out folder of `ptn label`.", required=True)
script.path("images", "A tree of folders, a zip, or one image.", required=True)
script.path("out", "The .csv file to write; or a .jsonl, for all the scores.", required=True)


@script.main
def main() -> str:
    from ptn_jax.labeling.predicting import predict

    flags = script.flags
    return predict(*(Path(path) for path in (flags.model, flags.images, flags.out)))


if __name__ == "__main__":
    script.run()
