"""This compares `ptn transfer` and then `ptn label --encoder=WORKDIR` with `ptn label --transfer`.

python -m benchmarks.adapting ENCODER PIXELS [PILE…]

The accuracy is the mean of the five fixed draws, at one example a class and at five.
"""

import subprocess
import sys
import tempfile

import numpy as np

from benchmarks import real_piles
from benchmarks.measuring import as_the_commands_do, data, print_table, timed
from ptn_jax.encoders import loading
from ptn_jax.labeling.embedding import augmentations
from ptn_jax.labeling.model.solver import Solver


def accuracies(name: str, encoder: str, size: int, with_transfer: bool = False) -> list[float]:
    """Return a pile's accuracy under an encoder, at one example a class and at five."""
    pile = real_piles.load(name, encoder=loading.open_encoder(encoder, None, size))
    if with_transfer:
        augmentations.adapt(pile.work, real_piles.labels_of(pile.truth, pile.fixed_draws(5)[0]))
    solver = Solver(pile.work.augmented, pile.truth.max() + 1)

    def accuracy(rows: np.ndarray) -> float:
        predicted = solver.solve(real_piles.labels_of(pile.truth, rows)).probabilities.argmax(1)
        return 100 * np.delete(predicted == pile.truth, rows).mean()

    return [float(np.mean(list(map(accuracy, pile.fixed_draws(shots))))) for shots in (1, 5)]


def measure(name: str, encoder: str, size: int) -> dict[str, float]:
    """Return a pile's accuracies with each way of adapting, and the time of `ptn transfer`."""
    with tempfile.TemporaryDirectory() as workdir:
        flags = (
            f"--data={data(f'piles/{name}.zip')}",
            f"--encoder={encoder}",
            f"--image_size={size}",
            "--share=1",  # The pile has class folders, of which the default takes a quarter.
        )
        command = [sys.executable, "-m", "ptn_jax.launch.transfer", *flags, f"--workdir={workdir}"]
        seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True))
        by_way = {
            "neither": accuracies(name, encoder, size),
            "--transfer": accuracies(name, encoder, size, with_transfer=True),
            "ptn transfer": accuracies(name, workdir, size),
        }
    cells = {
        f"{way}, {shots}": by_shots[n]
        for way, by_shots in by_way.items()
        for n, shots in enumerate((1, 5))
    }
    return cells | {"its seconds": seconds}


if __name__ == "__main__":
    as_the_commands_do()
    names = sys.argv[3:] or ("eurosat", "plantvillage")
    print_table("Pile", {name: measure(name, sys.argv[1], int(sys.argv[2])) for name in names})
