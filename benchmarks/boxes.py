"""This labels a set of boxes from each format, beside the same boxes as ready-made crops.

python -m benchmarks.boxes IMAGES/ VOC_FILES/ [ENCODER]    such as BCCD's JPEGImages and Annotations
"""

import csv
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from PIL import Image

from benchmarks.measuring import PTN, timed

EXAMPLES = 3  # of each class
CORNERS = ("xmin", "ymin", "xmax", "ymax")


class Truth(NamedTuple):
    """This is a box with its publishers' class."""

    file: str
    corners: tuple[int, ...]
    label: str

    @property
    def crop(self) -> str:
        """Return the name of its ready-made crop."""
        return "_".join([self.file, *map(str, self.corners)]) + ".png"


def _truths(images: Path, annotations: Path) -> list[Truth]:
    truths = {}
    for image in sorted(images.iterdir()):
        for thing in ElementTree.parse(annotations / f"{image.stem}.xml").iter("object"):
            left, top, right, bottom = (int(thing.findtext(f"bndbox/{name}")) for name in CORNERS)
            if right > left and bottom > top:
                corners = max(left - 1, 0), max(top - 1, 0), right, bottom
                truths[image.name, corners] = Truth(image.name, corners, thing.findtext("name"))
    return list(truths.values())


def _lay_out(folder: Path, images: Path, truths: list[Truth]) -> set[Truth]:
    """Write the crops, the examples and each format's file, and return the examples."""
    shuffled = [truths[row] for row in np.random.default_rng(0).permutation(len(truths))]
    labels = sorted({truth.label for truth in truths})
    examples = {t for label in labels for t in [t for t in shuffled if t.label == label][:EXAMPLES]}
    for name in ("crops", "yolo", *(f"examples/{label}" for label in labels)):
        (folder / name).mkdir(parents=True)
    rows, detections, annotations = [["path", *CORNERS]], {}, []
    for truth in truths:
        image, (left, top, right, bottom) = Image.open(images / truth.file), truth.corners
        image.crop(truth.corners).save(folder / "crops" / truth.crop)
        if truth in examples:
            image.crop(truth.corners).save(folder / "examples" / truth.label / truth.crop)
        pixels = [left, top, right - left, bottom - top]
        x, y, width, height = np.divide(pixels, image.size * 2).round(4).tolist()
        rows.append([truth.file, *truth.corners])
        annotations.append({"image_id": truth.file, "category_id": 1, "bbox": pixels})
        detection = {"category": "1", "conf": 0.9, "bbox": [x, y, width, height]}
        detections.setdefault(truth.file, []).append(detection)
        with (folder / "yolo" / truth.file).with_suffix(".txt").open("a") as stream:
            stream.write(f"0 {x + width / 2:.6f} {y + height / 2:.6f} {width} {height}\n")
    with (folder / "boxes.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows(rows)
    coco = {
        "images": [{"id": file, "file_name": file} for file in detections],
        "categories": [{"id": 1, "name": "thing"}],
        "annotations": annotations,
    }
    megadetector = {
        "detection_categories": {"1": "animal"},
        "images": [{"file": file, "detections": found} for file, found in detections.items()],
    }
    for name, document in (("coco", coco), ("megadetector", megadetector)):
        (folder / f"{name}.json").write_text(json.dumps(document))
    return examples


def _labels(table: Path) -> dict[str, str]:
    """Return a run's labels, by the name of each box's ready-made crop."""
    with table.open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    if "xmin" not in rows[0]:
        return {row["path"]: row["label"] for row in rows}
    return {Truth(r["path"], tuple(r[name] for name in CORNERS), "").crop: r["label"] for r in rows}


def main(images: str, annotations: str, encoder: str = "facebook/dinov2-small") -> None:
    """Print each format's accuracy, its agreement with the crops, and its time beside theirs."""
    pile, voc = Path(images).absolute(), Path(annotations).absolute()
    truths = _truths(pile, voc)
    formats = {"COCO": "coco.json", "MegaDetector": "megadetector.json", "Pascal VOC": voc}
    formats |= {"YOLO": "yolo", "CSV": "boxes.csv"}
    runs = {"Ready-made crops": ["--unlabeled=crops"]}
    runs |= {name: [f"--unlabeled={pile}", f"--boxes={path}"] for name, path in formats.items()}
    with tempfile.TemporaryDirectory() as place:
        examples, results = _lay_out(folder := Path(place), pile, truths), []
        scored = [truth for truth in truths if truth not in examples]
        for number, (name, flags) in enumerate(runs.items()):
            command = [*PTN, "label", "--labeled=examples", f"--encoder={encoder}", *flags]
            empty_cache = os.environ | {"PTN_CACHE": str(folder / f"cache{number}")}
            options = {"cwd": folder, "env": empty_cache, "capture_output": True, "check": True}
            seconds, _ = timed(lambda: subprocess.run([*command, f"--out={number}"], **options))  # noqa: B023
            results.append((seconds, labels := _labels(folder / f"{number}/labels.csv")))
            accuracy = np.mean([labels[truth.crop] == truth.label for truth in scored])
            same = np.mean([labels[truth.crop] == results[0][1][truth.crop] for truth in scored])
            ratio = seconds / results[0][0]
            print(
                f"| {name} | {accuracy:.1%} | {same:.1%} | {seconds:.0f} s | {ratio:.2f}× |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
