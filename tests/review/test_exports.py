import json
import os
import shutil
import stat
from pathlib import Path

import pytest

from ptn_jax.labeling.decisions.events import NONE_OF_THESE
from tests.labelled import command
from tests.made_up import encoded, picture, put
from tests.reviewing import OUT, give


def test_exports(ptn, opened, home):
    put(home / "pile/again/red_0.png", picture("red", 70))
    session = opened()
    give(session, red_1="../x", green_0="CON", blue_0="a/b", blue_1="A_B", blue_2=NONE_OF_THESE)
    session.save(OUT)
    give(session, green_1="=late")  # and the review is killed before it saves again
    before = {path: path.read_bytes() for path in home.glob("pile/*/*")}
    ptn("export", "--model=out", "--format=folders", "--out=sorted")
    assert sorted(os.listdir("sorted")) == [
        "=late",
        "A_B",
        "_._x",
        "_CON",
        "_none of these",
        "a_b (2)",
    ]
    assert sorted(path.read_bytes() for path in home.glob("sorted/*/*")) == sorted(before.values())
    assert "exists" in ptn("export", "--model=out", "--format=folders", "--out=sorted", fails=True)
    ptn("export", "--model=out", "--format=folders", "--link", "--min_confidence=1", "--out=links")
    assert Path("links/=late/green_1.png").readlink() == home / "pile/1/green_1.png"
    assert {path: path.read_bytes() for path in home.glob("pile/*/*")} == before
    for _ in range(2):
        ptn("export", "--model=out", "--format=csv", "--out=all.csv")
        ptn("export", "--model=out", "--format=label-studio", "--out=tasks.json")
    assert "1/green_1.png,'=late,1.0000,person" in Path("all.csv").read_text()
    task = json.loads(Path("tasks.json").read_text())[0]
    assert task["data"]["image"] == "/data/local-files/?d=pile/0/blue_0.png"
    assert task["predictions"][0]["result"] == [
        {
            "from_name": "choice",
            "to_name": "image",
            "type": "choices",
            "value": {"choices": ["a/b"]},
        }
    ]
    shutil.copy("pile/0/red_2.png", "pile/0/blue_4.png")
    assert "has changed" in ptn(
        "export", "--model=out", "--format=folders", "--out=new", fails=True
    )
    assert not Path("new").exists()


def test_links_never_open_the_originals_for_writing(ptn, home, monkeypatch):
    ptn(*command())
    for path in home.glob("pile/*/*"):
        path.chmod(stat.S_IREAD)
    opened, original = [], Path.open

    def watched(path, mode="r", *arguments, **options):
        opened.append((path.resolve(), mode))
        return original(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", watched)  # an administrator could write them all the same
    ptn("export", "--model=out", "--format=folders", "--link", "--out=links")
    assert {mode for path, mode in opened if path.is_relative_to(home / "pile")} == {"rb"}
    assert len(list(home.glob("links/*/*"))) == 30


@pytest.mark.parametrize(
    ("pile", "address"),
    [
        ("pile.tar.gz", "pile/0/blue_0.png"),
        ("pile/0/red_0.png", "red_0.png"),
        ("v1.2", "v1.2/a.tif"),
    ],
)
def test_label_studios_addresses(ptn, home, pile, address):
    shutil.make_archive("pile", "gztar", "pile")
    put(home / "v1.2/a.tif", encoded(picture("red", 0), "TIFF"))
    ptn(*command(unlabeled=pile))
    said = ptn("export", "--model=out", "--format=label-studio", "--out=tasks.json")
    task = json.loads(Path("tasks.json").read_text())[0]
    assert task["data"]["image"] == f"/data/local-files/?d={address}"
    assert ("neither TIFF nor HEIC" in said) == address.endswith(".tif")
    assert "LOCAL_FILES_SERVING_ENABLED" in said


def test_an_image_folder_has_no_name_of_a_split_and_is_read_back(ptn, home):
    os.rename("pile/0", "pile/test")
    ptn(*command())
    ptn("export", "--model=out", "--format=imagefolder", "--out=set")
    rows = list(map(json.loads, Path("set/metadata.jsonl").read_text().splitlines()))
    assert not any("test" in name for name in os.listdir("set"))
    for row in rows:
        assert row["label"] in row["original"]
        assert (
            Path("set", row["file_name"]).read_bytes() == Path("pile", row["original"]).read_bytes()
        )
    assert "30 images with 3 classes" in ptn(*command(labeled="set"))


def test_several_piles_and_several_examples(ptn, home):
    os.rename("pile/1", "card")
    shutil.make_archive("card", "zip", "card")
    put(home / "more.csv", b"path,label\ncard/red_1.png,odd\n")
    more = "--unlabeled=card.zip", "--labeled=more.csv", "--image_size", "12"
    said = ptn(*command(), *more)
    assert "30 images with 4 classes" in said
    assert "--image_size is given 2 times. The last, 12," in said
    ptn("export", "--model=out", "--format=folders", "--out=sorted")
    assert len(list(home.glob("sorted/*/*"))) == 30
    assert "card.zip/red_1.png,odd" in Path("out/labels.csv").read_text()
