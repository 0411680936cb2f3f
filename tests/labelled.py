"""Running `ptn label` in the `home` fixture's folder, and reading what it wrote."""

import csv
import json


def command(labeled="examples", unlabeled="pile"):
    return [
        "label",
        f"--labeled={labeled}",
        f"--unlabeled={unlabeled}",
        "--out=out",
        "--encoder=encoder",
        "--image_size=16",
    ]


def table(path="out/labels.csv"):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return {row["path"]: row["label"] for row in csv.DictReader(stream)}


def records():
    with open("out/labels.jsonl") as stream:
        return {record["path"]: record for record in map(json.loads, stream)}


def assert_right(labels, count=30):
    assert len(labels) == count
    assert all(label in path for path, label in labels.items())
