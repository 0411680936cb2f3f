"""This compares the `eurosat` tiles as scientific files with the same tiles in 8 bits.

python -m benchmarks.depths
"""

import io
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from benchmarks import real_piles
from benchmarks.measuring import as_the_commands_do, data, print_table
from ptn_jax.labeling.model.solver import Solver

EVERY, DRAWS = 4, 20  # every fourth tile
FORMS = {
    "8 bits": lambda tile: tile.astype(np.uint8),
    "14 bits, with an offset": lambda tile: (6000 + 9 * tile).astype(np.uint16),
    "floats, as kelvins": lambda tile: (270 + tile / 5).astype(np.float32),
    "signed": lambda tile: (12 * tile - 1000).astype(np.int16),
}


def measure(form: str, path: Path) -> dict[str, float]:
    """Return the accuracy at one example a class and at five, with the tiles saved in a form."""
    with zipfile.ZipFile(data("piles/eurosat.zip")) as source, zipfile.ZipFile(path, "w") as pile:
        for name in sorted(source.namelist())[::EVERY]:
            tile = np.asarray(Image.open(source.open(name)), float)
            tifffile.imwrite(stream := io.BytesIO(), FORMS[form](tile), photometric="rgb")
            pile.writestr(f"{name}.tif", stream.getvalue())
    loaded = real_piles.load(form, path)
    truth, figures = loaded.truth, {}
    solver = Solver([loaded.views], truth.max() + 1)
    for shots in (1, 5):
        accuracies = []
        for rows in real_piles.random_draws(truth, shots, DRAWS, seed=0):
            predicted = solver.solve(real_piles.labels_of(truth, rows)).probabilities.argmax(1)
            accuracies.append(100 * np.delete(predicted == truth, rows).mean())
        figures[f"{shots} a class"] = np.mean(accuracies)
    return figures


if __name__ == "__main__":
    as_the_commands_do()
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            "Saved as", {form: measure(form, Path(folder, f"{form}.zip")) for form in FORMS}
        )
