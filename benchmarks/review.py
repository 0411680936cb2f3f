"""How quickly the page of `ptn review` answers, in Chromium. It needs an idle machine.

python -m benchmarks.review

Plankton starts from five examples of each of its 109 classes. The large pile is CIFAR-FS and its
mirror images, through a small untrained WRN: its labels are poor, and its timings are real.
"""

import io
import itertools
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import jax
import numpy as np
from PIL import Image, ImageOps
from playwright.sync_api import Page

from benchmarks.browser import reviewing
from benchmarks.measuring import data
from ptn_jax import experiments, functional

LARGE = 100_000
PAGES = 6

# From the key's event to the frame after the one that shows its effect.
_TIMER = """() => {
  window.delays = [];
  const measure = (event) => requestAnimationFrame(() =>
    setTimeout(() => delays.push(performance.now() - event.timeStamp)));
  addEventListener("keydown", measure, true);
}"""


def _write_examples(path: Path, names: list[str]) -> None:
    """The first five images of each folder."""
    by_class = itertools.groupby(sorted(names), lambda name: name.split("/")[0])
    rows = [f"{name},{label}\n" for label, own in by_class for name in list(own)[:5]]
    path.write_text("path,label\n" + "".join(rows))


def _large_pile(path: Path) -> list[str]:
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
                pile.writestr(name.split("/", 1)[1] + ".bmp" * is_mirrored, content)
        return pile.namelist()


def _work_through_pages(page: Page) -> str:
    page.keyboard.press("l")
    page.wait_for_selector("#verdict", state="detached")
    page.evaluate(_TIMER)
    waits = []
    for _ in range(PAGES):
        for key in ("ArrowRight", "1", "ArrowDown", " ", "2", "u", "Escape", "3"):
            page.keyboard.press(key)
            page.wait_for_timeout(150)
        page.wait_for_selector("#model:empty", state="attached", timeout=300_000)
        start = time.perf_counter()
        # The page asks for the new proposals as soon as it hears of them.
        with page.expect_response(lambda response: response.url.endswith("/list"), timeout=300_000):
            page.keyboard.press("Enter")
        waits.append(time.perf_counter() - start)
    delays = page.evaluate("delays")
    return (
        f"a key shows in {np.median(delays):.0f} ms (at most {max(delays):.0f}, of {len(delays)}); "
        f"new proposals in {np.median(waits):.1f} s (at most {max(waits):.1f})"
    )


def measure(pile: Path, names: list[str], folder: Path, *flags: str) -> None:
    _write_examples(folder / "examples.csv", names)
    flags += (
        f"--unlabeled={pile}",
        f"--labeled={folder}/examples.csv",
        f"--out={folder}/{pile.stem}",
    )
    start = time.perf_counter()
    with reviewing(*flags) as page:
        opened = time.perf_counter() - start
        page.wait_for_selector("figure")
        page.wait_for_selector("#model:empty", state="attached", timeout=0)
        whole = time.perf_counter() - start
        print(
            f"{len(names):,} images, open in {opened:.0f} s and whole in {whole:.0f} s: "
            f"{_work_through_pages(page)}",
            flush=True,
        )


def main(wanted: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, plankton = Path(scratch), data("piles/plankton.zip")
        if "plankton" in wanted:
            measure(plankton, zipfile.ZipFile(plankton).namelist(), folder, "--image_size=112")
        if "large" in wanted:
            variables = functional.wrn_init(jax.random.key(0), depth=10, width=1)
            experiments.save_encoder(folder / "encoder", variables, image_size=16)
            names = _large_pile(folder / "large.zip")
            measure(folder / "large.zip", names, folder, f"--encoder={folder}/encoder")


if __name__ == "__main__":
    main(sys.argv[1:] or ["plankton", "large"])
