"""Examples as people keep them."""

import os
import shutil
import zipfile
from pathlib import Path

import pytest

from ptn_jax import InputError
from ptn_jax.labeling.inputs import labeled_files, listing
from tests.labelled import command, records
from tests.made_up import encoded, picture, put


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Makes image files, and gives the label and the real place of each example found."""
    monkeypatch.chdir(tmp_path)

    def found(labeled, *files, **layout):
        for seed, name in enumerate(files):
            put(tmp_path / name, picture("red", seed))
        around = labeled_files.Surroundings([Path("pile")])
        listed = labeled_files.read(Path(labeled), labeled_files.Layout(**layout), around)
        return {os.path.relpath(own.location): own.label for own in listed.pictures}

    return found


@pytest.mark.parametrize(
    "splits",
    [
        ("train", "val"),
        ("Training", "Validation", "Testing"),
        ("train_set", "Test Data"),
        ("all/seg_train/seg_train", "all/seg_test/seg_test"),
        ("train",),
    ],
)
def test_splits_are_merged_by_class(read, splits):
    wanted = {f"e/{split}/{name}/1.png": name for split in splits for name in ("bus", "train")}
    assert read("e", *wanted) == wanted


def test_a_class_called_train_is_still_a_class(read):
    wanted = {f"e/{name}/day/1.png": name for name in ("bus", "car", "train")}
    assert read("e", *wanted) == wanted


def test_the_depth_of_the_classes_is_said_and_can_be_set(read, capsys):
    wanted = {f"e/{name}/1.png": name for name in ("x/a", "x/b", "y/a")}
    assert set(read("e", *wanted).values()) == {"x", "y"}
    assert "--class_depth=2" in capsys.readouterr().err
    assert read("e", class_depth=2) == wanted


@pytest.mark.parametrize("is_zipped", [False, True])
def test_an_empty_class_and_near_twins_are_named(read, capsys, is_zipped):
    read(".", "e/Cat/1.png", "e/cat /1.png", "e/dog/1.png")
    put(Path("e/hen/.DS_Store"), b"")
    put(Path("e/fox/notes.txt"), b"to do")
    capsys.readouterr()
    labeled = Path(shutil.make_archive("e", "zip", ".", "e") if is_zipped else "e")
    listing.of([labeled], [Path("e")], labeled_files.Layout())
    warnings = capsys.readouterr().err
    assert all(
        text in warnings for text in ("no class 'hen'", "no class 'fox'", "'Cat' and 'cat '")
    )


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["苹果", "香蕉"]),
        ("cp932", ["りんご", "表示"]),
        ("cp866", ["кошка", "пёс"]),
        ("cp437", ["grün", "weiß"]),
    ],
)
def test_a_zips_names_in_a_code_page(read, encoding, names):
    class Unmarked(zipfile.ZipInfo):
        def _encodeFilenameFlags(self):
            return self.filename.encode(encoding), self.flag_bits

    with zipfile.ZipFile("e.zip", "w") as archive:
        for name in names:
            archive.writestr(Unmarked(f"{name}/1.png"), encoded(picture("red", 0)))
    assert sorted(read("e.zip").values()) == sorted(names)


def test_ids_without_a_suffix(read):
    put(Path("train.csv"), b"id,label\n0001,007\n0002,7\n0003,-1\n")
    found = read("train.csv", "train/0001.jpg", "train/0002.PNG", "train/0003.png", "pile/0001.png")
    assert found == {"train/0001.jpg": "007", "train/0002.PNG": "7"}
    with pytest.raises(InputError, match="line 3"):
        read("train.csv", "train/0002.jpg")


def test_label_studios_addresses(read):
    put(
        Path("e.csv"),
        b"choice,image\na,/data/local-files/?d=pile/x%20y.png\nb,/data/upload/3/0a1b2c3d-z.png",
    )
    assert read("e.csv", "pile/x y.png", "pile/z.png") == {"pile/x y.png": "a", "pile/z.png": "b"}


@pytest.mark.parametrize("missing", ["D:\\2023\\3.png", "3.png"])
def test_another_file_of_the_same_name_is_never_taken_silently(read, capsys, missing):
    put(Path("own/e.csv"), f"path,label\n1.png,a\n2.png,b\n{missing},b".encode())
    read("own/e.csv", "own/1.png", "own/2.png", "pile/3.png")
    assert f"line 4: {Path('pile/3.png').absolute()} for" in capsys.readouterr().err


def test_a_csv_that_we_wrote_is_accepted_back(ptn, home):
    names = [
        " lead.png",
        "lead.png",
        "a\\b.png",
        "#1",
        "two\nlines.png",
        "a;b|c.png",
        "'=x.png",
        "\ufffd.png",
    ]
    for seed, name in enumerate([*names, os.fsdecode(b"gr\xfcn.png")]):
        put(home / "pile" / name, picture("blue", seed))
    os.rename("examples/red", os.fsdecode(b"examples/r\xf6t"))
    put(home / "lead.png", picture("green", 0))  # of the same name, in the current folder
    ptn(*command())
    first = records()
    assert "Warning" not in ptn(*command(labeled="out/labels.csv"))
    assert {path: (own["label"], own["confidence"]) for path, own in records().items()} == {
        path: (own["label"], 1) for path, own in first.items()
    }
