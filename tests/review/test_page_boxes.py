"""A review of boxes shows crops, outlines each in the zoom, and certifies the boxes' labels."""

import io
import json
import shutil
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests import boxed
from tests.made_up import picture, put
from tests.review.tab import expect
from tests.reviewing import OUT


@pytest.fixture
def things(home):
    things = sorted(boxed.scenes(count=16))
    boxed.coco(boxed.detected(things))
    return things


def reviewed(opened):
    return opened(Path("examples"), piles=[Path("scenes")], boxes="boxes.json")


def pixels_at(tab, selector):
    address = tab.find(selector).first.evaluate("(image) => image.src")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as reply:
        return np.asarray(Image.open(io.BytesIO(reply.read())), int)


def test_boxes_are_reviewed_to_a_certificate(things, opened, address_of, tab_at):
    tab = tab_at(address_of(reviewed(opened)))
    expect(tab.title).to_have_text("Check: what is this?")
    tab.press("l", "ArrowDown", "Enter")  # That leaves the check.
    (name,) = tab.names(".cursor")
    left, top, right, bottom = json.loads(name[name.index("[") :])
    assert pixels_at(tab, "figure.cursor img").shape[:2] == (bottom - top, right - left)
    tab.press("z")
    whole = pixels_at(tab, "#zoomed")
    assert whole.shape[:2] == (boxed.HEIGHT, boxed.WIDTH)
    assert whole[top - 2, left:right].mean() < 60 < 150 < whole[top - 1, left:right].mean()
    tab.press("Escape", "g")
    while tab.title.inner_text() != "Done":
        while tab.find("#stage img").count():
            tab.click(".answer", tab.colour_asked())
        tab.click("#actions .primary")
    expect(tab.find("#exported")).to_contain_text("certificate")
    assert boxed.labelled() == things
    assert json.loads(Path("out/certificate.json").read_text())["counts"]["rows"] == 48
    expect(tab.find("pre")).to_contain_text("--boxes")


def test_a_certificate_survives_the_boxes_being_saved_again(ptn, tmp_path, monkeypatch):
    stored = Path(__file__).parents[1] / "stored"
    monkeypatch.chdir(shutil.copytree(stored / "4", tmp_path / "4"))
    document, before = (
        json.loads(Path("detections.json").read_text()),
        Path("boxes/certificate.json").read_text(),
    )
    for annotation in document["annotations"]:
        annotation["bbox"][0] += 0.6
    document["annotations"].reverse()
    Path("detections.json").write_text(json.dumps(document))
    flags = "--unlabeled=scenes.zip", "--boxes=detections.json", "--out=boxes"
    ptn("label", f"--labeled={stored}/1/images", *flags)
    assert Path("boxes/certificate.json").read_text() == before


def test_only_the_boxes_of_a_replaced_image_are_left_out(things, opened):
    session = reviewed(opened)
    put(Path("scenes", things[0].path), picture("red", 0, (boxed.WIDTH, boxed.HEIGHT)))
    Path("scenes", things[3].path).touch()
    session.save(OUT)
    assert boxed.labelled() == things[3:]
