"""Every format of boxes gives the same pixels of the same images."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps

from ptn_jax import InputError
from ptn_jax.data import boxes
from ptn_jax.data.images import crops, headers
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.labeling.inputs import detections, labeled_files, listing, pictures, summary
from ptn_jax.labeling.inputs.name_matching import NameIndex
from tests import boxed
from tests.made_up import encoded, picture, put


@pytest.fixture
def things(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return sorted(boxed.scenes())


def pile(path, folder="scenes", least=0.0):
    whole = pictures.pile("--unlabeled", Path(folder))
    return detections.pile_of_boxes(detections.BoxFlags(Path(path), least), whole, None)


def as_things(listed):
    return [(p.path, p.box.corners, p.box.detector_class) for p in listed.pictures]


@pytest.mark.parametrize("write", boxed.FORMATS)
def test_each_format_gives_the_same_boxes_in_the_same_order(things, write):
    assert as_things(pile(write(things[::-1]))) == things


@pytest.mark.parametrize("write", boxed.FORMATS)
def test_a_file_may_cover_more_than_the_pile(things, write):
    wanted = [(path[6:], *rest) for path, *rest in things if path.startswith("site1")][3:]
    listed = pile(write([t for t in things if t.path != "site1/0.png"]), "scenes/site1")
    assert as_things(listed) == wanted
    assert listed.skipped == [("0.png", "it has no box")] and len(listed.skipped_boxes) == 12


@pytest.mark.parametrize("write", boxed.FORMATS)
def test_examples_are_crops_with_boxes_and_else_images_of_one_class(things, write, capsys):
    examples = write(
        [*things[:3], things[3], things[6], things[7]._replace(colour=things[6].colour)]
    )

    def given(flags):
        inputs = listing.of([examples], [Path("scenes")], labeled_files.Layout(), boxes=flags)
        return [
            (p.location[-11:], p.box and p.box.corners, p.label) for p in inputs.examples.pictures
        ]

    assert given(detections.BoxFlags(boxed.table(things, "all.csv")))[:4] == things[:4]
    assert given(None) == [(thing.path, None, thing.colour) for thing in (things[3], things[6])]
    said = capsys.readouterr().err
    assert "2 with one class" in said and "1 with several" in said and "give --boxes" in said


def test_unusable_and_weak_boxes_are_counted_and_named(things, capsys):
    rows = ["-5,-5,20,20,.9", "5,5,5,30,.9", "30,5,10,30,.9", "130,5,150,30,.9", "a,1,9,9,.9"]
    rows += ["0,0,20,20,.5", "1,1,9,9,.1"]
    text = "path,x1,y1,x2,y2,score\n" + "".join(f"site0/0.png,{row}\n" for row in rows)
    listed = pile(put(Path("b.csv"), text.encode()), least=0.2)
    assert [p.box for p in listed.pictures] == [(0, 0, 20, 20, 120, 80, "", 0.9)]
    summary.of_pile(listed, "scenes")
    said = capsys.readouterr().err
    for reason in (
        "empty",
        "reversed",
        "outside its image",
        "not numbers",
        "same corners",
        "below",
    ):
        assert reason in said
    assert (
        "site0/0.png [30,5,10,30]" in said and "Left out 7 files of the pile: site0/1.png" in said
    )


def test_other_spellings_of_a_box(things):
    put(Path("y/site0/0.txt"), b"0 0.25 0.25 0.5 0.25 0.5 0.75 0.25 0.75 0.8\n")
    shares = b"ImageID,XMin,XMax,YMin,YMax\nsite0/0,0.25,0.5,0.25,0.75"
    with_size = b"filename,width,height,xmin,ymin,xmax,ymax\nsite0/0.png,240,160,60,40,120,120"
    own_size = b"filename,width,height,xmin,ymin,xmax,ymax\nsite0/0.png,30,40,30,20,60,60"
    detection = {"category": "animal", "confidence": 0.9, "bbox": [30, 20, 60, 60]}
    plain_list = [{"file": "site0/0.png", "detections": [detection]}]
    rectangle = {"x": 25, "y": 25, "width": 25, "height": 50, "rectanglelabels": ["a"]}
    task = {"data": {"image": "site0/0.png"}, "annotations": [{"result": [{"value": rectangle}]}]}
    documents = [json.dumps(document).encode() for document in (plain_list, [task])]
    for number, content in enumerate([shares, with_size, own_size, *documents]):
        assert as_things(pile(put(Path(str(number)), content)))[0][1] == (30, 20, 60, 60)
    assert pile("y").pictures[0].box == (30, 20, 60, 60, 120, 80, "0", 0.8)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("b.csv", "path,label\nsite0/0.png,a", "needs the columns xmin,ymin,xmax,ymax"),
        ("b.csv", "path,xmin,ymin,xmax,ymax\n0.png,1,1,9,9", "namesakes"),
        ("b/site0/0.txt", "0 30 20 10 10", r"0\.txt, line 1 is not YOLO's"),
        ("b/notes.txt", "to do", "no Pascal VOC or YOLO files"),
        ("b/site0/0.xml", "<annotation><object>", r"0\.xml is not valid XML"),
        ("b.json", '{"detection_categories": {}, "images": [{"detections": [{}]}]}', "lacks"),
    ],
)
def test_a_file_that_gives_no_box_is_refused(things, name, content, cause):
    put(Path(name), content.encode())
    with pytest.raises(InputError, match=cause):
        pile(name.split("/")[0])


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_box_is_in_the_upright_image_unless_its_file_states_the_other_size(kind, orientation):
    stored, exif = Image.new("RGB", (96, 64)), Image.Exif()
    stored.paste("white", (8, 16, 40, 32))
    exif[0x0112] = orientation
    content = encoded(
        stored, kind, exif=exif, lossless=True, **({"quality": 100} if kind == "JPEG" else {})
    )
    upright = ImageOps.exif_transpose(Image.open(io.BytesIO(content)))
    corners = upright.convert("L").point(lambda level: 255 * (level > 128)).getbbox()
    frame = headers.frame_of(io.BytesIO(content))
    box = boxes.placed(boxes.StatedBox(corners, image_size=upright.size), frame).box
    assert np.asarray(crops.cropped(Rendering().render(content).image, box)).min() > 200
    if orientation >= 5:
        before = boxes.StatedBox((8, 16, 40, 32), image_size=stored.size)
        assert boxes.placed(before, frame).box == box


def test_a_large_jpeg_is_reduced_only_as_far_as_its_smallest_box_allows():
    content = encoded(picture("red", 0, (1600, 1200)), "JPEG")
    large, small = (boxes.Box(0, 0, side, side, 1600, 1200) for side in (1000, 70))
    for in_image, width in (([large], 200), ([large, small], 800)):
        image = Rendering().render(content, crops.size_to_decode(16, in_image)).image
        assert image.width == width and min(crops.cropped(image, in_image[-1]).size) >= 32


def test_paths_are_matched_by_their_longest_ends():
    paths = ["1.jpg", "a/DCIM/1.jpg", "b/DCIM/1.jpg", "b/DCIM/2.jpg"]
    index = NameIndex([(path, f"/home/pile/{path}") for path in paths])
    matches = index.match(["1.jpg", "E:/B/dcim/1.JPG", "c/DCIM/1.jpg", "c/DCIM/2.jpg"])
    assert matches.images == {"1.jpg": 0, "E:/B/dcim/1.JPG": 2}
    assert matches.ambiguous == ["c/DCIM/1.jpg"]
    assert index.match(["old/2.jpg"]).in_other_folders == {"old/2.jpg": 0}
    assert index.match(["c/DCIM/2.jpg"]).in_other_folders == {"c/DCIM/2.jpg": 1}
    assert not index.match(["b/DCIM/2.jpg"]).in_other_folders


def test_one_splits_boxes_are_never_put_on_anothers_images():
    index = NameIndex([("0.jpg", "/set/images/val/0.jpg")])
    assert not index.match(["0"], root="/set/labels/train").images
    assert index.match(["0"], root="/set/labels/valid").images == {"0": 0}


def test_a_spreadsheets_thousands_and_percentages(things):
    put(Path("big/a.png"), Image.new("L", (1300, 40)))
    rows = 'a.png,"1,200",5,"1,250",30,95\na.png,10,5,50,30,5'
    listed = pile(put(Path("b.csv"), f"path,x1,y1,x2,y2,score\n{rows}".encode()), "big", least=0.5)
    assert [picture.box for picture in listed.pictures] == [(1200, 5, 1250, 30, 1300, 40, "", 0.95)]
