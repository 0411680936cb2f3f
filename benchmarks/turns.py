"""This shows what a transfer with turns does to classes that differ only by their direction.

python -m benchmarks.turns
"""

import numpy as np
from PIL import Image, ImageDraw

from benchmarks.contrastive import SIZE, embedded, encoder, told_apart
from benchmarks.measuring import as_the_commands_do
from benchmarks.real_piles import random_draws
from ptn_jax import classify
from ptn_jax.data.collection import Collection
from ptn_jax.training import new_domain, transfer

IMAGES, DRAWS = 400, 20
_OUTLINE = np.array(
    [(-1, -0.2), (0.2, -0.2), (0.2, -0.6), (1, 0), (0.2, 0.6), (0.2, 0.2), (-1, 0.2)]
)


def arrow(quarter_turns: int, rng: np.random.Generator) -> np.ndarray:
    """Return a white arrow on black, of a random size and place."""
    image = Image.new("RGB", (SIZE, SIZE))
    corners = SIZE * (0.5 + rng.uniform(0.3, 0.4) * _OUTLINE + rng.uniform(-0.08, 0.08, 2))
    ImageDraw.Draw(image).polygon(corners.ravel().tolist(), "white")
    return np.rot90(np.asarray(image), quarter_turns)


def main() -> None:
    """Print the accuracy on arrows with no transfer, with the default one, and with turns."""
    rng, truth = np.random.default_rng(0), np.arange(IMAGES) % 4
    images = np.stack([arrow(label, rng) for label in truth])
    pool = Collection("arrows", [""] * IMAGES, images.__getitem__)

    def accuracy(variables: dict) -> float:
        features, scores = embedded(variables, images), []
        for rows in random_draws(truth, 1, DRAWS, seed=0):
            result = classify(features[rows], truth[rows], np.delete(features, rows, 0))
            scores.append((result.labels == np.delete(truth, rows)).mean())
        return 100 * np.mean(scores)

    print(f"Turned images are told apart {told_apart(encoder(), pool):.0%} of the time.")
    print(f"Accuracy with no transfer: {accuracy(encoder().variables):.1f}", flush=True)
    for name, changes in {"by default": {}, "with turns": {"transfer.augment.turns": True}}.items():
        adapted = transfer.adapt(new_domain.suited(encoder(), changes), pool)
        print(f"Accuracy {name}: {accuracy(adapted.variables):.1f}", flush=True)


if __name__ == "__main__":
    as_the_commands_do()
    main()
