"""This is the short script that a user would write in place of `ptn label`.

python benchmarks/script.py EXAMPLES PILE OUT.csv
"""

import csv
import os
import sys
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageOps
from sklearn.linear_model import LogisticRegression
from transformers import AutoModel

MEAN, DEVIATION = np.float32([0.485, 0.456, 0.406]), np.float32([0.229, 0.224, 0.225])


class Photos(torch.utils.data.Dataset):
    """This data set gives each file's pixels, cropped and normalised for DINOv2."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> np.ndarray:
        image = Image.open(self.paths[index]).convert("RGB")
        pixels = np.asarray(ImageOps.fit(image, (224, 224), Image.Resampling.BICUBIC), np.float32)
        return ((pixels / 255 - MEAN) / DEVIATION).transpose(2, 0, 1)


@torch.inference_mode()
def embed(paths: list[Path]) -> np.ndarray:
    """Return the files' features from transformers' DINOv2-small."""
    model = AutoModel.from_pretrained("facebook/dinov2-small").eval()
    batches = torch.utils.data.DataLoader(Photos(paths), batch_size=16, num_workers=os.cpu_count())
    return torch.cat([model(batch).pooler_output for batch in batches]).numpy()


def main(examples_folder: str, pile_folder: str, out: str) -> None:
    """Fit a logistic regression to the examples, and write the pile's labels as a CSV."""
    examples = sorted(Path(examples_folder).glob("*/*"))
    pile = sorted(Path(pile_folder).iterdir())
    features = embed(examples + pile)
    features -= features.mean(0)
    features /= np.linalg.norm(features, axis=1, keepdims=True)
    classifier = LogisticRegression(C=10, max_iter=1000)
    classifier.fit(features[: len(examples)], [path.parent.name for path in examples])
    labels = classifier.predict(features[len(examples) :])
    with open(out, "w", newline="") as stream:
        rows = zip((path.name for path in pile), labels, strict=True)
        csv.writer(stream).writerows([("path", "label"), *rows])


if __name__ == "__main__":
    main(*sys.argv[1:])
