"""`ptn label` on ten draws of five CIFAR-FS test classes, as folders.

python -m benchmarks.labelling
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import as_the_commands_do, data
from ptn_jax.data.collection import Collection
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders.pretrained import NAMES
from ptn_jax.labeling import folder, inputs, saved_model
from ptn_jax.labeling.features import embed_pictures
from ptn_jax.labeling.inference import unit_rows
from ptn_jax.labeling.suggestions import worth_labelling
from ptn_jax.labeling.transduction import transduce

PICKS = 10


def write_draw(images: Collection, root: Path, rng: np.random.Generator) -> None:
    """Two examples of each class, and 20 to 300 of each in the pile."""
    for label in rng.permutation(len(images.class_names))[:5]:
        rows = rng.permutation(np.flatnonzero(images.labels == label))[: 2 + rng.integers(20, 301)]
        for place, row in enumerate(rows):
            path = root / ("examples" if place < 2 else "pile") / images.names[row].split("/", 1)[1]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(images.read(row))


def after_more_labels(features: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> list:
    """The accuracy on the rest, with the suggested images labelled and with random ones."""
    rows = np.arange(len(truth))
    found = transduce(features, np.where(rows < 10, truth, -1), None)
    suggested = 10 + worth_labelling(found.points[10:], found.sureness[10:], PICKS)
    scores = []
    for picks in [suggested, *(rng.permutation(rows[10:])[:PICKS] for _ in range(10))]:
        labels = np.where((rows < 10) | np.isin(rows, picks), truth, -1)
        scores.append(
            (transduce(features, labels, None).probabilities.argmax(1) == truth)[labels < 0].mean()
        )
    return [scores[0], np.mean(scores[1:])]


def one_draw(root: Path, rng: np.random.Generator) -> tuple[list, np.ndarray, np.ndarray]:
    folder.label(root / "examples", root / "pile", root / "out", NAMES[0])
    records = [json.loads(line) for line in (root / "out/labels.jsonl").read_text().splitlines()]
    right = np.array([record["path"].split("/")[0] == record["label"] for record in records])
    model = saved_model.load(root / "out")
    pictures = [p for part in ("examples", "pile") for p in inputs.pile("", root / part).pictures]
    features = unit_rows(embed_pictures(model.encoder, pictures).features)
    truth = np.array([model.classes.index(picture.name.split("/")[0]) for picture in pictures])
    prototypes = unit_rows(np.eye(5)[truth[:10]].T @ features[:10])
    nearest = ((features @ prototypes.T).argmax(1) == truth)[10:].mean()
    figures = [right.mean(), nearest, *after_more_labels(features, truth, rng)]
    return figures, right, np.array([record["confidence"] for record in records])


def main() -> None:
    as_the_commands_do()
    images, draws = open_splits(str(data("cifar_fs/test.zip")))["all"], []
    for seed in range(10):
        with tempfile.TemporaryDirectory() as root:
            write_draw(images, Path(root), rng := np.random.default_rng(seed))
            draws.append(one_draw(Path(root), rng))
    figures, right, confidence = zip(*draws, strict=True)
    right, confidence = np.concatenate(right), np.concatenate(confidence)
    error = np.abs(
        np.bincount((confidence * 10).astype(int).clip(max=9), confidence - right)
    ).sum() / len(right)
    print(
        "ptn label {:.1%}; nearest prototype {:.1%}; with 10 suggested labels {:.1%}; "
        "with 10 random ones {:.1%}".format(*np.mean(figures, 0)),
        f"; calibration error {error:.3f} over ten bins",
    )


if __name__ == "__main__":
    main()
