"""This times the reading of large files of labels, beside pandas."""

import tempfile
from pathlib import Path

from PIL import Image

from benchmarks.measuring import alone, timed

IMAGES = 1000
CASES = ((16, "cp1252", 2), (250, "utf-8", 2), (250, "utf-8", 40))  # MiB, encoding and columns


def _write(path: Path, mebibytes: int, encoding: str, columns: int) -> None:
    """Write a table in which a thousand rows have a label, and all the others have none."""
    header = "path,label" + "".join(f",value{number}" for number in range(columns - 2))
    others = ",12.375" * (columns - 2)
    with path.open("w", encoding=encoding) as stream:
        stream.write(f"{header}\n")
        stream.writelines(f"{n}.png,{('größe', 'café')[n % 2]}{others}\n" for n in range(IMAGES))
        row = f"survey/site_17/card_{{:08}}.png,{others}\n"
        stream.writelines(map(row.format, range(mebibytes * 2**20 // len(row.format(0)))))


def ours(path: Path) -> float:
    """Return the seconds that listing the examples takes."""
    from ptn_jax.labeling.inputs import labeled_files

    seconds, examples = timed(
        lambda: labeled_files.read(path, labeled_files.Layout(), labeled_files.Surroundings())
    )
    assert len(examples.pictures) == IMAGES
    return seconds


def peer(path: Path, encoding: str) -> float:
    """Return the seconds that pandas takes, which is told the encoding and the separator."""
    import pandas as pd

    return timed(lambda: pd.read_csv(path, encoding=encoding, low_memory=False))[0]


def main() -> None:
    """Print the time and the peak memory of both sides, for each table."""
    with tempfile.TemporaryDirectory() as folder:
        for number in range(IMAGES):
            Image.new("L", (4, 4)).save(Path(folder, f"{number}.png"))
        for mebibytes, encoding, columns in CASES:
            _write(path := Path(folder, "labels.csv"), mebibytes, encoding, columns)
            sides = alone(ours, path), alone(peer, path, encoding)
            cells = " | ".join(f"{seconds:.1f} s, {peak:.2f} GiB" for seconds, peak in sides)
            print(f"| {mebibytes} MiB, {encoding}, {columns} columns | {cells} |", flush=True)


if __name__ == "__main__":
    main()
