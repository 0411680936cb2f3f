"""This times whole runs of `ptn label`, from the shell to the CSV, beside a short script."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.measuring import PTN, data, timed
from ptn_jax.labeling.run_folder import saved_model
from ptn_jax.system import devices

TURNS, TURNS_FROM_THE_CACHE = 2, 7

_IN_FLOAT32 = "from ptn_jax.system import devices; devices.cpu_has_bfloat16 = lambda: False; "
_SCRIPT = Path(__file__).resolve().with_name("script.py")
_SIZES = range(28, 225, 14)
_TWELVE_MEGAPIXELS = (4000, 3000)


def _enlarged(content: bytes) -> bytes:
    image = Image.open(io.BytesIO(content)).resize(_TWELVE_MEGAPIXELS, Image.Resampling.BICUBIC)
    image.save(jpeg := io.BytesIO(), "JPEG", quality=92)
    return jpeg.getvalue()


def lay_out(name: str, folder: Path, enlarged: int = 0) -> dict[str, str]:
    """Write a pile with five examples a class into a folder, and return each file's class.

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


def _seconds(command: list[str], folder: Path, environment: dict[str, str] | None = None) -> float:
    options = {"cwd": folder, "env": environment, "capture_output": True}
    return timed(lambda: subprocess.run(command, check=True, **options))[0]


def _label(out: str, *more: str, in_float32: bool = False) -> list[str]:
    """Return the command line of `ptn label`, with the script's encoder."""
    *python, program = PTN
    flags = ["--labeled=examples", "--unlabeled=pile", f"--out={out}", *more]
    flags.append("--encoder=facebook/dinov2-small")  # the script's
    return [*python, _IN_FLOAT32 + program if in_float32 else program, "label", *flags]


def _accuracy(table: Path, truth: dict[str, str]) -> float:
    with table.open(newline="") as stream:
        return 100 * np.mean([row["label"] == truth[row["path"]] for row in csv.DictReader(stream)])


def cold(name: str, enlarged: int = 0, seeks_least_size: bool = False) -> None:
    """Print the time and accuracy of ours and of the script, in float32 and from empty caches."""
    script = [sys.executable, str(_SCRIPT), "examples", "pile", "its.csv"]
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        truth = lay_out(name, folder, enlarged)

        def ours(*flags: str, in_float32: bool = True) -> tuple[float, float]:
            """The seconds and the accuracy."""
            environment = os.environ | {"PTN_CACHE": tempfile.mkdtemp(dir=folder)}
            shutil.rmtree(folder / "ours", ignore_errors=True)  # which would keep its image size
            seconds = _seconds(_label("ours", *flags, in_float32=in_float32), folder, environment)
            return seconds, _accuracy(folder / "ours/labels.csv", truth)

        turns = [(*ours(), _seconds(script, folder)) for _ in range(TURNS)]
        *usual, its_seconds = np.mean(turns, 0)
        its_accuracy = _accuracy(folder / "its.csv", truth)

        def show(title: str, seconds: float, accuracy: float) -> None:
            size = saved_model.load(folder / "ours").encoder.image_size
            ratio = f"{its_seconds / seconds:.2f}× as fast"
            print(f"  {title}, {size} px: {seconds:.1f} s, {accuracy:.1f}%, {ratio}", flush=True)

        photos = f"{name}{' at 12 megapixels' if enlarged else ''}, {len(truth):,} files"
        print(f"{photos}, cold: the script {its_seconds:.1f} s, {its_accuracy:.1f}%")
        show("ours", *usual)
        if devices.cpu_has_bfloat16():
            show("ours in bfloat16, as it runs on this CPU", *ours(in_float32=False))
        if seeks_least_size:
            runs = (ours(f"--image_size={size}") for size in _SIZES)
            if least := next((run for run in runs if run[1] >= its_accuracy), None):
                show("the least size that is as accurate as the script", *least)


def again(name: str) -> str:
    """Return the time and accuracy of a later run, each after five more examples are added."""
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        truth = lay_out(name, folder)
        environment = os.environ | {"PTN_CACHE": str(folder / "cache")}
        further = np.random.default_rng(0).permutation(sorted(os.listdir(folder / "pile")))
        turns = []
        for files in further[: 5 * (1 + TURNS_FROM_THE_CACHE)].reshape(-1, 5):
            for file in files:
                shutil.copy(folder / "pile" / file, folder / "examples" / truth[file])
            turns.append(_seconds(_label("ours"), folder, environment))
        accuracy = _accuracy(folder / "ours/labels.csv", truth)
        return f"{np.median(turns[1:]):.2f} s, {accuracy:.1f}%"


def main() -> None:
    """Print the figures of first runs on three piles, and of a second run on one."""
    for name in ("trashnet", "plantvillage"):
        cold(name, seeks_least_size=True)
    cold("flowers102", enlarged=200)
    print("plankton, a second run:", again("plankton"), flush=True)
