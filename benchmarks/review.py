"""This times how soon `ptn review` opens and answers, and how soon a key shows in Chromium.

Each pile starts from five examples a class. The large one is CIFAR-FS and its mirror images,
through a small untrained WRN: its labels are poor, and its timings are real.
"""

import contextlib
import io
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
import urllib.request
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps
from playwright.sync_api import Page

from benchmarks.browser import page_at
from benchmarks.measuring import PTN, data

LARGE = 100_000
PAGES = 6

SAVE_SMALL_ENCODER = """
import jax
from ptn_jax import experiments, functional
variables = functional.wrn_init(jax.random.key(0), depth=10, width=1)
experiments.save_encoder("encoder", variables, image_size=16)
"""

_CARDS = 24

# From the key's event to the frame after the one that shows its effect.
_TIMER = """() => {
  window.delays = [];
  const measure = (event) => requestAnimationFrame(() =>
    setTimeout(() => delays.push(performance.now() - event.timeStamp)));
  addEventListener("keydown", measure, true);
}"""


def _write_examples(path: Path, names: list[str]) -> None:
    """Write a table of labels that lists the first five images of each folder."""
    by_class = itertools.groupby(sorted(names), lambda name: name.split("/")[0])
    rows = [f"{name},{label}\n" for label, members in by_class for name in list(members)[:5]]
    path.write_text("path,label\n" + "".join(rows))


def _large_pile(path: Path) -> list[str]:
    """Write a zip of CIFAR-FS's images and their mirror images, and return their names."""
    with zipfile.ZipFile(path, "w") as pile:
        for is_mirrored, split in itertools.product((False, True), ("test", "val", "train")):
            source = zipfile.ZipFile(data(f"cifar_fs/{split}.zip"))
            for name in [name for name in source.namelist() if name.endswith(".png")]:
                content = source.read(name)
                if len(pile.filelist) == LARGE:
                    break
                if is_mirrored:
                    mirrored = ImageOps.mirror(Image.open(io.BytesIO(content)))
                    mirrored.save(stream := io.BytesIO(), "BMP")
                    content = stream.getvalue()
                pile.writestr(name.split("/", 1)[1] + (".bmp" if is_mirrored else ""), content)
        return pile.namelist()


def _key_delays(page: Page) -> str:
    """Press keys on the page, and describe how long each took to show."""
    page.wait_for_selector("figure, #stage")
    is_checking = page.locator("#stage").count()
    page.keyboard.press("l")
    if is_checking:
        page.get_by_text("Show labels anyway").click()
    page.wait_for_selector("#title:text-is('Most worth labelling')")
    page.evaluate(_TIMER)
    for _ in range(PAGES):
        for key in ("ArrowRight", "1", "ArrowDown", " ", "2", "u", "Escape", "3", "Enter"):
            page.keyboard.press(key)
            page.wait_for_timeout(150)
    delays = page.evaluate("delays")
    return f"a key shows in {np.median(delays):.0f} ms, and {max(delays):.0f} at most"


def _ask(address: str, action: str, **fields: object) -> dict:
    server, token = address.split("/?token=")
    request = urllib.request.Request(f"{server}/{token}/api/{action}", json.dumps(fields).encode())
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
        return json.load(reply)


def _suggested(address: str) -> list[dict]:
    """Return the suggested cards, once the model has learned from every label."""
    while not _ask(address, "state")["state"]["isCurrent"]:
        time.sleep(0.05)
    return _ask(address, "list", list="suggested", start=0, count=_CARDS)["cards"]


@contextlib.contextmanager
def _serving(flags: list[str], folder: Path, environment: dict[str, str]) -> Iterator[str]:
    """Start a new review from the examples alone, and yield its address."""
    out = f"--out={tempfile.mkdtemp(dir=folder)}"
    command = [*PTN, "review", "--nobrowser", "--port=0", out, *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.kill()


def _proposing(address: str) -> float:
    """Return the median seconds from sending a page of true labels to the next suggestions."""
    seconds, cards = [], _suggested(address)
    for _ in range(PAGES):
        start = time.perf_counter()
        _ask(address, "label", labels={card["id"]: card["name"].split("/")[0] for card in cards})
        cards = _suggested(address)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def measure(pile: Path, names: list[str], folder: Path, *more: str) -> None:
    """Print how soon a pile's review opens, proposes labels, and shows a key's effect."""
    _write_examples(folder / "examples.csv", names)
    flags = [f"--unlabeled={pile}", "--labeled=examples.csv", *more]
    environment = os.environ | {"PTN_CACHE": str(folder / "cache")}
    label = [*PTN, "label", f"--out={pile.stem}", *flags]  # This run caches the features.
    subprocess.run(label, cwd=folder, env=environment, check=True, capture_output=True)
    start = time.perf_counter()
    with _serving(flags, folder, environment) as address:
        _suggested(address)
        opening, proposing = time.perf_counter() - start, _proposing(address)
        with page_at(address) as page:
            print(f"{len(names):,} images: {_key_delays(page)}")
    print(f"  opens from cached features in {opening:.2f} s")
    print(f"  new proposals in {proposing:.2f} s", flush=True)


def main() -> None:
    """Measure a real pile, and then a large one."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, plankton = Path(scratch), data("piles/plankton.zip")
        measure(
            plankton,
            zipfile.ZipFile(plankton).namelist(),
            folder,
            "--encoder=facebook/dinov2-small",
        )
        subprocess.run([sys.executable, "-c", SAVE_SMALL_ENCODER], cwd=folder, check=True)
        names = _large_pile(folder / "large.zip")
        measure(folder / "large.zip", names, folder, "--encoder=encoder")
