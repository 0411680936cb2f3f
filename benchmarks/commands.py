"""Whole runs of `ptn label`, from the shell to the CSV: beside a script, and beside a release."""

import csv
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.measuring import data, timed
from ptn_jax.labeling.outputs import saved_model

RELEASE = "c378469"
TURNS = 2

_ROOT = Path(__file__).parent.parent
_PTN = [sys.executable, "-c", "from ptn_jax.launch.cli import main; main()"]
_TWELVE_MEGAPIXELS = (4000, 3000)


def _enlarged(content: bytes) -> bytes:
    image = Image.open(io.BytesIO(content)).resize(_TWELVE_MEGAPIXELS, Image.Resampling.BICUBIC)
    image.save(jpeg := io.BytesIO(), "JPEG", quality=92)
    return jpeg.getvalue()


def lay_out(name: str, folder: Path, enlarged: int = 0) -> dict[str, str]:
    """The first fixed draw of five in `examples`, and the rest in `pile`. Returns their classes.

    With `enlarged`, only so many of the first files, at 12 megapixels.
    """
    examples = set(json.loads(data("piles/examples.json").read_text())[name]["5"][0])
    truth = {}
    with zipfile.ZipFile(data(f"piles/{name}.zip")) as archive:
        for number, member in enumerate(sorted(archive.namelist())[: enlarged or None]):
            label, file = member.split("/")[0], f"{number}{Path(member).suffix}"
            path = folder / (f"examples/{label}" if member in examples else "pile") / file
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(_enlarged(archive.read(member)) if enlarged else archive.read(member))
            truth[file] = label
    return truth


def _seconds(command: list[str], folder: Path, **environment: str) -> float:
    options = {"cwd": folder, "env": os.environ | environment, "capture_output": True}
    return timed(lambda: subprocess.run(command, check=True, **options))[0]


def _label(folder: Path, out: str, cache: str, *more: str, **environment: str) -> float:
    flags = ["--labeled=examples", "--unlabeled=pile", f"--out={out}", *more]
    return _seconds([*_PTN, "label", *flags], folder, PTN_CACHE=cache, **environment)


def _accuracy(table: Path, truth: dict[str, str]) -> float:
    with table.open(newline="") as stream:
        return 100 * np.mean([row["label"] == truth[row["path"]] for row in csv.DictReader(stream)])


def cold(name: str, enlarged: int = 0) -> str:
    """The model is on the disk. No features or compiled programs are."""
    script = [sys.executable, str(_ROOT / "benchmarks/script.py"), "examples", "pile", "script.csv"]
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        truth = lay_out(name, folder, enlarged)
        turns = [
            (_label(folder, "ours", f"{place}/cache{turn}"), _seconds(script, folder))
            for turn in range(TURNS)
        ]
        ours, theirs = np.mean(turns, 0)
        right = _accuracy(folder / "ours/labels.csv", truth)
        size, at_full_size = saved_model.load(folder / "ours").encoder.image_size, right
        if size < 224:
            _label(folder, "full", f"{place}/cache0", "--image_size=224")
            at_full_size = _accuracy(folder / "full/labels.csv", truth)
        return (
            f"{len(truth):,} files: {ours:.1f} s, {right:.1f}% at {size} px "
            f"({at_full_size:.1f}% at 224); "
            f"the script {theirs:.1f} s, {_accuracy(folder / 'script.csv', truth):.1f}%; "
            f"{theirs / ours:.2f}× as fast"
        )


def _unpack_release(folder: Path) -> str:
    """Returns its PYTHONPATH."""
    tar = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(tar.stdout)) as archive:
        archive.extractall(folder, filter="data")
    for package in ("launch", "configs"):
        (folder / package).rename(folder / "ptn_jax" / package)
    return str(folder)


def again(name: str) -> str:
    """After a first run, five of the pile's images are copied to the examples before each turn."""
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        truth, release = lay_out(name, folder), _unpack_release(folder / "release")
        further = np.random.default_rng(0).permutation(sorted(os.listdir(folder / "pile")))
        turns = []
        for files in further[: 5 * (1 + TURNS)].reshape(-1, 5):
            for file in files:
                (folder / "examples" / truth[file] / file).write_bytes(
                    (folder / "pile" / file).read_bytes()
                )
            ours = _label(folder, "ours", f"{place}/our_cache")
            turns.append((ours, _label(folder, "its", f"{place}/its_cache", PYTHONPATH=release)))
        ours, theirs = np.mean(turns[1:], 0)
        return f"{ours:.1f} s; release {RELEASE} {theirs:.1f} s; {theirs / ours:.2f}× as fast"


def main() -> None:
    for name in ("flowers102", "trashnet", "plantvillage"):
        print(f"{name}, cold,", cold(name), flush=True)
    print("flowers102 at 12 megapixels, cold,", cold("flowers102", enlarged=200), flush=True)
    print("plankton, a second run:", again("plankton"), flush=True)
