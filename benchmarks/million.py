"""This takes a million image files from `ptn label` to `ptn export`, with a kill on the way.

They are 16 px crops of CIFAR-FS's 20 test classes, through a small untrained WRN: the labels are
poor, and the times and the memory are real. It needs about 10 GiB of disk.
"""

import csv
import io
import itertools
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from PIL import Image

from benchmarks.measuring import PTN, data
from benchmarks.review import SAVE_SMALL_ENCODER

FILES, SHOTS = 1_000_000, 5

_CROP, _CORNERS = 23, range(10)
_CACHED_BYTES_AT_THE_KILL = 2**29  # about a fifth of the pile


def lay_out(folder: Path) -> None:
    """Write the examples and the pile, as a million small files."""
    archive = zipfile.ZipFile(data("cifar_fs/test.zip"))
    names = sorted(name for name in archive.namelist() if name.endswith(".png"))
    images = [Image.open(io.BytesIO(archive.read(name))).convert("RGB") for name in names]
    crops = itertools.product(_CORNERS, _CORNERS, enumerate(names))
    for left, top, (number, name) in itertools.islice(crops, FILES):
        label, is_example = name.split("/")[1], not (left or top) and number % 600 < SHOTS
        place = folder / (f"examples/{label}" if is_example else f"pile/{left}{top}/{label}")
        place.mkdir(parents=True, exist_ok=True)
        crop = images[number].resize((16, 16), box=(left, top, left + _CROP, top + _CROP))
        crop.save(place / f"{left}{top}_{number}.bmp")


def run(title: str, arguments: list[str], folder: Path, is_killed: bool = False) -> None:
    """Run a command, or kill it part of the way through, and print its time and memory."""
    start, cache = time.perf_counter(), folder / "cache/features.sqlite"
    environment = os.environ | {"PTN_CACHE": str(cache.parent)}
    command = [*PTN, *arguments]
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE)
    if is_killed:
        while not cache.exists() or cache.stat().st_size < _CACHED_BYTES_AT_THE_KILL:
            assert process.poll() is None
            time.sleep(0.1)
        process.kill()
    said = process.stdout.read().decode().partition("\n")[0]
    _, status, usage = os.wait4(process.pid, 0)
    assert is_killed or not status
    seconds, peak = time.perf_counter() - start, usage.ru_maxrss / 2**20
    print(f"{title}: {seconds:.0f} s, {peak:.1f} GiB. {said}", flush=True)


def main() -> None:
    """Label, kill, resume and export, and print how many files came out."""
    with tempfile.TemporaryDirectory() as place:
        lay_out(folder := Path(place))
        subprocess.run([sys.executable, "-c", SAVE_SMALL_ENCODER], cwd=folder, check=True)
        flags = ["--labeled=examples", "--unlabeled=pile", "--encoder=encoder", "--out=out"]
        run("label, until it is killed", ["label", *flags], folder, is_killed=True)
        run("label, resumed", ["label", *flags], folder)
        for kind, out in {"csv": "all.csv", "folders": "sorted"}.items():
            arguments = ["export", "--model=out", f"--format={kind}", f"--out={out}"]
            run(f"export as {kind}", arguments, folder)
        with (folder / "all.csv").open(newline="") as stream:
            rows = sum(1 for _ in csv.DictReader(stream))
        sorted_files = sum(1 for _ in (folder / "sorted").rglob("*.bmp"))
        print(f"{rows:,} rows and {sorted_files:,} sorted files")
