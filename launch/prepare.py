"""Convert a data set to tensorflow-datasets, in TFDS_DATA_DIR or ~/tensorflow_datasets.

ptn prepare --data=cifar-100-python.tar.gz --name=cifar_fs
"""

import importlib.util

from ptn_jax.errors import InputError
from ptn_jax.launch import shared_flags
from ptn_jax.launch.script import Script

script = Script(__doc__)
shared_flags.define_data(script, required=True, split="all")
script.text(
    "name",
    "What --data=tfds:NAME will call it. CIFAR-100's own archive is split as FC100 if this is "
    "fc100, and otherwise as CIFAR-FS.",
    required=True,
)


@script.main
def main() -> str:
    """Convert `--data`, and return the closing message."""
    if importlib.util.find_spec("array_record") is None:
        raise InputError(
            "`ptn prepare` needs array-record, which is installed on Linux only. "
            "Give the files themselves as --data."
        )
    from ptn_jax.data.layouts import tfds_writer

    flags = script.flags
    folder = tfds_writer.prepare(flags.name, shared_flags.splits(script, cifar_split=flags.name))
    return f"Wrote {folder}. Use it as --data=tfds:{flags.name}"


if __name__ == "__main__":
    script.run()
