"""Scenes of coloured boxes, and their files in each detector's format."""

import csv
import json
from pathlib import Path
from typing import NamedTuple

from tests.made_up import COLOURS, picture, put

WIDTH, HEIGHT = 120, 80
CORNERS = ("xmin", "ymin", "xmax", "ymax")


class Thing(NamedTuple):
    path: str
    corners: tuple
    colour: str

    def shares(self):
        left, top, right, bottom = self.corners
        return left / WIDTH, top / HEIGHT, (right - left) / WIDTH, (bottom - top) / HEIGHT


def scenes(folder="scenes", count=8, seed=0):
    """Writes images of three boxes each, under names that repeat in two folders."""
    things = []
    for number in range(count):
        path = f"site{number % 2}/{number // 2}.png"
        image = picture((128, 128, 128), [seed, number], (WIDTH, HEIGHT))
        for place in range(3):
            colour = list(COLOURS)[(place + number) % 3]
            left, top, size = 3 + 39 * place, 5 + 4 * (number % 8), (24 + place, 30 - number % 8)
            image.paste(picture(colour, [seed, number, place], size), (left, top))
            things.append(Thing(path, (left, top, left + size[0], top + size[1]), colour))
        put(Path(folder, path), image)
    return things


def _by_path(things):
    return {path: [t for t in things if t.path == path] for path in {t.path: 0 for t in things}}


def coco(things, name="boxes.json"):
    paths, names = list(_by_path(things)), sorted({thing.colour for thing in things})
    annotations = [
        {
            "id": 100 + number,
            "image_id": paths.index(path),
            "category_id": names.index(colour),
            "bbox": [left + 0.25, top, right - left - 0.25, bottom - top],
            "score": 0.9,
            "note": f"kept {number}",
        }
        for number, (path, (left, top, right, bottom), colour) in enumerate(things)
    ]
    images = [
        {"id": number, "file_name": path, "width": WIDTH, "height": HEIGHT}
        for number, path in enumerate(paths)
    ]
    categories = [{"id": number, "name": name} for number, name in enumerate(names)]
    document = {"info": {"year": 2024}, "images": images, "categories": categories}
    return put(Path(name), json.dumps(document | {"annotations": annotations}).encode())


def megadetector(things, name="boxes.json", decimals=4):
    names = sorted({thing.colour for thing in things})
    images = [
        {
            "file": "D:\\cards\\" + path.replace("/", "\\"),
            "detections": [
                {
                    "category": str(names.index(thing.colour) + 1),
                    "conf": 0.9,
                    "bbox": [round(share, decimals) for share in thing.shares()],
                }
                for thing in in_image
            ],
        }
        for path, in_image in _by_path(things).items()
    ]
    images.append({"file": "D:\\cards\\site0\\bad.png", "failure": "unread", "detections": None})
    categories = {str(number): name for number, name in enumerate(names, 1)}
    document = {"info": {"detector": "md"}, "detection_categories": categories, "images": images}
    return put(Path(name), json.dumps(document).encode())


def voc(things, name="Annotations"):
    for path, in_image in _by_path(things).items():
        objects = "".join(
            f"<object><name>{colour}</name><bndbox><xmin>{left + 1}</xmin><ymin>{top + 1}</ymin>"
            f"<xmax>{right}</xmax><ymax>{bottom}</ymax></bndbox></object>"
            for _, (left, top, right, bottom), colour in in_image
        )
        size = f"<size><width>{WIDTH}</width><height>{HEIGHT}</height></size>"
        text = f"<annotation><filename>stale.jpg</filename>{size}{objects}</annotation>"
        put(Path(name, path).with_suffix(".xml"), text.encode())
    return Path(name)


def yolo(things, name="yolo"):
    names = sorted({thing.colour for thing in things})
    for path, in_image in _by_path(things).items():
        lines = [
            f"{names.index(thing.colour)} {x + w / 2:.5f} {y + h / 2:.5f} {w:.5f} {h:.5f}\r\n"
            for thing in in_image
            for x, y, w, h in [thing.shares()]
        ]
        put(Path(name, "labels", path).with_suffix(".txt"), "".join(lines).encode())
    put(Path(name, "data.yaml"), f"names: {names}".encode())
    return Path(name, "labels")


def table(things, name="boxes.csv"):
    rows = [
        f"{path};{colour};{';'.join(f'{c},0' for c in corners)}" for path, corners, colour in things
    ]
    text = "\r\n".join(["My boxes", "", "File Name;Class;X_min;Y_min;X_max;Y_max", *rows])
    return put(Path(name), text.encode("utf-16"))


FORMATS = [coco, megadetector, voc, yolo, table]


def detected(things):
    """The same boxes, as a detector that knows no classes has them."""
    return [thing._replace(colour="thing") for thing in things]


def labelled(path="out/labels.csv", column="label"):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return sorted(
            Thing(row["path"], tuple(int(row[name]) for name in CORNERS), row[column])
            for row in csv.DictReader(stream)
        )
