"""Boxes are labelled, corrected, predicted and exported."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, PngImagePlugin
from pycocotools.coco import COCO

from ptn_jax.data.images.rendering import Rendering
from tests import boxed
from tests.labelled import command
from tests.made_up import put


@pytest.fixture
def things(home):
    return sorted(boxed.scenes(seed=len(home.name)))


def label(ptn, boxes, *flags, labeled="examples", fails=False):
    return ptn(*command(labeled, "scenes"), f"--boxes={boxes}", *flags, fails=fails)


def export(ptn, kind, out, *flags, model="out"):
    return ptn("export", f"--model={model}", f"--format={kind}", f"--out={out}", *flags)


def by_person():
    return [thing for thing in boxed.labelled(column="decided_by") if thing.colour == "person"]


def test_boxes_get_the_probabilities_of_ready_made_crops(ptn, things):
    said = label(ptn, boxed.coco(boxed.detected(things)))
    assert "24 boxes in 8 images" in said and "Labelled 24 boxes with 3 classes" in said
    assert boxed.labelled() == things
    assert {thing.colour for thing in boxed.labelled(column="detector_class")} == {"thing"}
    for number, (path, corners, _) in enumerate(things):
        put(Path(f"crops/{number:02}.png"), Image.open(Path("scenes", path)).crop(corners))
    ptn(*command(unlabeled="crops"), "--out=plain")
    ours, theirs = (
        [
            [*json.loads(line)["probabilities"].values()]
            for line in Path(out, "labels.jsonl").read_text().splitlines()
        ]
        for out in ("out", "plain")
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_each_image_is_decoded_once_for_each_pass(ptn, home, monkeypatch):
    things, decoded, render = boxed.scenes(seed=4321), [], Rendering.render
    monkeypatch.setattr(Rendering, "render", lambda *a: decoded.append(a[1]) or render(*a))
    label(ptn, boxed.table(things))
    first = Path("scenes/site0/0.png").read_bytes()
    assert decoded.count(first) == 1
    assert "embedded 0 new" in ptn(*command(unlabeled="scenes"))  # It remembers --boxes.
    label(ptn, "boxes.csv", "--transfer")
    assert decoded.count(first) <= 1 + 3 + 6 and boxed.labelled() == sorted(things)


def test_a_decision_survives_the_file_being_reordered_rounded_and_the_image_tagged(ptn, things):
    label(ptn, boxed.coco(things))
    header, first, *rest = Path("out/labels.csv").read_text().splitlines()
    Path("copy.csv").write_text("\n".join([header, first.replace(",red,", ",odd,", 1), *rest]))
    assert "1 changed row" in label(ptn, "boxes.json", labeled="copy.csv")
    assert boxed.labelled()[0] == things[0]._replace(colour="odd") and len(by_person()) == 1
    (keywords := PngImagePlugin.PngInfo()).add_text("Keywords", "spring")
    for path in Path("scenes").glob("*/*"):
        Image.open(path).copy().save(path, pnginfo=keywords)
    moved = [t._replace(corners=(t.corners[0] + 1, *t.corners[1:])) for t in things]
    label(ptn, boxed.megadetector(moved[::-1], decimals=3))
    assert boxed.labelled()[0] == things[0]._replace(colour="odd") and len(by_person()) == 1
    assert "1 changed row" in label(ptn, "boxes.json", labeled="copy.csv")
    assert "not kept" not in export(ptn, "megadetector", "md.json") and len(by_person()) == 1
    far = things[0]._replace(corners=(9, 9, 27, 35))
    assert "match no image" in label(ptn, boxed.coco([far, *things[1:]])) and not by_person()
    said = ptn(*command(unlabeled="scenes"), "--change_settings", fails=True)
    assert "decisions on boxes" in said


def test_labelled_boxes_are_the_examples_and_can_be_checked(ptn, things):
    label(ptn, boxed.yolo(boxed.detected(things)), labeled=boxed.voc(things[:6]))
    assert boxed.labelled() == things
    wrong = [things[0]._replace(colour="blue"), *things[1:]]
    path = boxed.coco(wrong, "scenes/wrong.json")
    flags = f"--labeled={path}", f"--boxes={path}", "--encoder=encoder", "--image_size=16"
    for _ in range(2):
        ptn("label", *flags, "--out=audit")
    assert boxed.labelled("audit/suspects.csv", "likelier") == [things[0]]


@pytest.mark.parametrize("write", [boxed.coco, boxed.megadetector, boxed.yolo, boxed.table])
def test_a_round_trip_through_each_format_keeps_the_boxes_and_their_labels(ptn, things, write):
    label(ptn, write(boxed.detected(things)))
    for kind in ("coco", "yolo", "megadetector", "csv"):
        export(ptn, kind, f"as_{kind}")
        flags = f"--labeled=as_{kind}", f"--boxes=as_{kind}", "--unlabeled=scenes"
        said = ptn("label", *flags, "--encoder=encoder", "--image_size=16", f"--out={kind}_again")
        assert boxed.labelled(f"{kind}_again/labels.csv") == things
        assert "The examples are 24 boxes" in said
    loaded = COCO("as_coco")
    (red,) = loaded.getCatIds(catNms=["red"])
    assert len(loaded.getAnnIds(catIds=[red])) == 8 and len(loaded.imgs) == 8


def test_the_detectors_other_fields_are_kept(ptn, things):
    before = json.loads(boxed.coco(boxed.detected(things[::-1])).read_text())
    label(ptn, "boxes.json")
    export(ptn, "coco", "coco.json")
    after = json.loads(Path("coco.json").read_text())
    assert (after["info"], after["images"]) == (before["info"], before["images"])
    for old, new in zip(before["annotations"], after["annotations"], strict=True):
        assert old | {"category_id": new["category_id"]} == {name: new[name] for name in old}

    before = json.loads(boxed.megadetector(boxed.detected(things)).read_text())
    before["images"][0]["detections"].append({"category": "1", "conf": 0.01, "bbox": [0, 0, 1, 1]})
    Path("boxes.json").write_text(json.dumps(before))
    label(ptn, "boxes.json", "--min_box_confidence=0.2")
    export(ptn, "megadetector", "md.json")
    after = json.loads(Path("md.json").read_text())
    detections = [d for image in after["images"] for d in image["detections"] or []]
    species = [d.pop("classifications")[0][0] for d in detections if d["conf"] > 0.2]
    assert [after["classification_categories"][n] for n in species] == [t.colour for t in things]
    assert after["images"] == before["images"] and after["info"]["detector"] == "md"
    Path("boxes.json").unlink()
    assert "are not kept" in export(ptn, "megadetector", "md.json")


def test_one_cameras_predictions_go_back_into_the_file_of_all(ptn, things):
    label(ptn, boxed.table(things))
    kinds = [thing._replace(colour=("animal", "person")[n == 23]) for n, thing in enumerate(things)]
    before = json.loads(boxed.megadetector(kinds[3:]).read_text())
    said = ptn(
        "predict", "--model=out", "--images=scenes/site1", "--boxes=boxes.json", "--out=p.csv"
    )
    assert "a person or a vehicle in 1 box" in said
    export(ptn, "megadetector", "all.json", "--boxes=boxes.json", model="p.csv")
    images = json.loads(Path("all.json").read_text())["images"]
    assert [image["file"] for image in images] == [image["file"] for image in before["images"]]
    for image in images[:-1]:
        assert {"classifications" in d for d in image["detections"]} == {"site1" in image["file"]}
    put(Path("scenes/site1/empty/1.png"), Image.new("L", (9, 9)))
    export(ptn, "counts", "counts.csv", "--images=scenes/site1", model="p.csv")
    rows = [row.split(",") for row in Path("counts.csv").read_text().split()[1:]]
    assert [(*row[:2], row[-1]) for row in rows] == [
        (".", "animal", "11"),
        (".", "person", "1"),
        ("empty", "animal", "0"),
    ]


def test_yolos_numbers_and_keypoints_are_kept(ptn, things):
    folder = boxed.yolo(things)
    put(Path("yolo/data.yaml"), b"names: [red, hen, green, blue]\nkpt_shape: [1, 2]")
    for path in folder.glob("*/*"):
        path.write_text(path.read_text().replace("\n", " 0.1 0.1\n"))
    label(ptn, folder)
    export(ptn, "yolo", "again")
    assert Path("again/classes.txt").read_text().split() == ["red", "hen", "green", "blue"]
    ptn(*command(unlabeled="scenes"), "--boxes=again", "--out=second")
    assert boxed.labelled("second/labels.csv", "detector_class") == things


def test_crops_counts_and_rectangles(ptn, things):
    label(ptn, boxed.table(things))
    export(ptn, "folders", "sorted")
    path, corners, colour = things[0]
    crop = Image.open(f"sorted/{colour}/0_{'_'.join(map(str, corners))}.png")
    assert crop.tobytes() == Image.open(Path("scenes", path)).crop(corners).tobytes()
    assert len(list(Path("sorted").glob("*/*"))) == 24
    export(ptn, "counts", "counts.csv")
    assert Path("counts.csv").read_text().split()[1:] == ["site0,4,4,4,12", "site1,4,4,4,12"]
    export(ptn, "label-studio", "tasks.json")
    value = json.loads(Path("tasks.json").read_text())[0]["predictions"][0]["result"][0]["value"]
    shares = [value[name] / 100 for name in ("x", "y", "width", "height")]
    assert shares == pytest.approx(things[0].shares()) and value["rectanglelabels"] == [colour]


@pytest.mark.parametrize("name", ["new.csv", "new.jsonl"])
def test_new_boxes_are_predicted_and_exported(ptn, things, name):
    label(ptn, boxed.table(things))
    new = sorted(boxed.scenes("new", seed=99))
    flags = "predict", "--model=out", "--images=new", f"--out={name}"
    assert "Give --boxes" in ptn(*flags)
    ptn(*flags, f"--boxes={boxed.megadetector(boxed.detected(new))}")
    shutil.rmtree("out")
    export(ptn, "csv", "again.csv", model=name)
    assert boxed.labelled("again.csv") == new
    export(ptn, "megadetector", "md.json", "--boxes=boxes.json", model=name)
    assert json.loads(Path("md.json").read_text())["images"][-1]["failure"] == "unread"


def test_whole_images_are_refused_by_the_formats_of_boxes_but_not_by_coco(ptn, home):
    ptn(*command())
    assert "is for boxes" in ptn("export", "--model=out", "--format=yolo", "--out=y", fails=True)
    assert "needs --boxes" in ptn(*command(), "--min_box_confidence=0.5", fails=True)
    export(ptn, "coco", "whole.json")
    assert len(COCO("whole.json").anns) == 30
