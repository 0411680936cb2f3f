"""A finished run, and whatever was exported from it, is safe from later commands."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest
from PIL import Image

from ptn_jax.labeling.embedding import view_table
from ptn_jax.labeling.exports import file_names, folders
from tests.labelled import command, records, table
from tests.made_up import COLOURS, picture, put

FOLDERS = "export", "--model=out", "--format=folders"


@pytest.fixture
def decided(ptn, home):
    """A run with one decision, and a pile for the next month whose files have the same names."""
    ptn(*command())
    text = Path("out/labels.csv").read_text()
    Path("copy.csv").write_text(text.replace("red_1.png,red", "red_1.png,odd"))
    ptn(*command(labeled="copy.csv"))
    for seed, colour in enumerate(COLOURS):
        put(home / f"june/1/{colour}_1.png", picture(colour, 500 + seed))


def test_another_pile_is_refused_and_may_be_added(ptn, decided):
    before = {path: path.read_bytes() for path in Path("out").rglob("*.*")}
    for name in ("label", "review"):
        said = ptn(name, *command(unlabeled="june")[1:], fails=True)
        assert "shares no image" in said and "--unlabeled=june" in said
    assert {path: path.read_bytes() for path in Path("out").rglob("*.*")} == before
    ptn(*command(), "--unlabeled=june")
    assert len(table()) == 33 and table()["pile/1/red_1.png"] == "odd"


def test_a_pile_whose_every_file_was_converted_and_renamed_is_the_same(ptn, decided):
    for number, path in enumerate(sorted(Path("pile").glob("*/*"))):
        Image.open(path).save(put(Path(f"converted/{number}.bmp"), b""))
    ptn(*command(unlabeled="converted"))
    assert [r["label"] for r in records().values() if r["decided_by"] == "person"] == ["odd"]


def test_with_no_decisions_any_pile_may_follow(ptn, home):
    ptn(*command())
    ptn(*command(unlabeled="examples"))
    assert len(table()) == 4


@pytest.mark.parametrize(
    "flags",
    [("export", "--format=csv"), ("export", "--format=counts"), ("predict", "--images=pile")],
)
def test_a_corrected_table_is_never_replaced(ptn, home, flags):
    ptn(*command())
    for _ in range(2):
        ptn(*flags, "--model=out", "--out=mine.csv")
    edited = Path("mine.csv").read_text().replace(",red", ",pink", 1)
    Path("mine.csv").write_text(edited)
    assert "edited" in ptn(*flags, "--model=out", "--out=mine.csv", fails=True)
    assert Path("mine.csv").read_text() == edited


@pytest.mark.parametrize("exists", [False, True])
def test_a_second_export_to_the_same_place_is_refused(ptn, home, monkeypatch, exists):
    ptn(*command())
    if exists:
        os.mkdir("sorted")
    contents, refusals = folders._contents, []

    def interrupted(*arguments):
        refusals.append(ptn(*FOLDERS, "--out=sorted", fails=True))
        yield from contents(*arguments)

    monkeypatch.setattr(folders, "_contents", interrupted)
    ptn(*FOLDERS, "--out=sorted")
    assert "in use by another run" in refusals[0]
    assert len(list(home.glob("sorted/*/*"))) == 30 and not list(home.glob("**/.sorted*"))


@pytest.mark.parametrize("out", [".", "../link"])
def test_an_empty_folder_is_filled_and_stays_the_same_folder(ptn, home, monkeypatch, out):
    ptn(*command())
    os.mkdir("empty"), os.symlink("empty", "link")
    inode = os.stat("empty").st_ino
    os.utime("pile/0/red_0.png", (1e9, 1e9))
    monkeypatch.chdir("empty")
    ptn("export", "--model=../out", "--format=folders", f"--out={out}")
    assert sorted(os.listdir(home / "empty")) == sorted(COLOURS)
    assert (home / "empty").stat().st_ino == inode
    assert (home / "empty/red/red_0.png").stat().st_mtime == 1e9


def test_a_full_disk_is_named_before_the_features_are_mapped_to_it(ptn, home, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(view_table, "_MOST_BYTES_IN_MEMORY", 0)
    ptn(*command())
    monkeypatch.setattr(os, "posix_fallocate", full)
    said = ptn(*command(), fails=True)
    assert "No space left" in said and "PTN_CACHE" in said


def test_many_files_of_one_name_cost_a_few_steps_each(monkeypatch):
    steps, loosely = [], file_names.loosely
    monkeypatch.setattr(file_names, "loosely", lambda name: steps.append(0) or loosely(name))
    folder = file_names.Folder()
    names = [
        folder.unused(name, has_suffix=True) for name in ["a (3).png", *["a.png", "A.png"] * 500]
    ]
    assert len({name.lower() for name in names}) == 1001 and len(steps) < 6000


def test_a_class_that_looks_like_a_formula_keeps_its_name_in_an_image_folder(ptn, home):
    os.rename("examples/red", "examples/=1+1")
    ptn(*command())
    ptn("export", "--model=out", "--format=imagefolder", "--out=set")
    lines = Path("set/metadata.jsonl").read_text().splitlines()
    assert {json.loads(line)["label"] for line in lines} == {"=1+1", "green", "blue"}
    assert not Path("set/metadata.csv").exists()


@pytest.mark.parametrize("name", ["new.csv", "new.jsonl"])
def test_predictions_are_exported(ptn, home, name):
    ptn(*command())
    shutil.copytree("pile/0", "new")
    ptn("predict", "--model=out", "--images=new", f"--out={name}")
    flags = "export", f"--model={name}", "--format=folders", "--out=sorted"
    assert "Give that as --images" in ptn(*flags, fails=True)
    ptn(*flags, "--images=new")
    copies = list(home.glob("sorted/*/*"))
    assert len(copies) == 15 and all(path.parent.name in path.name for path in copies)


def test_counts_by_folder_and_by_day(ptn, home):
    ptn(*command())
    ptn("export", "--model=out", "--format=counts", "--out=counts.csv")
    assert Path("counts.csv").read_text().split() == [
        "folder,blue,green,red,total",
        "0,5,5,5,15",
        "1,5,5,5,15",
    ]
    for seed, (colour, day) in enumerate([("red", "01"), ("red", "01"), ("blue", "02")]):
        exif = Image.Exif()
        exif.get_ifd(0x8769)[0x9003] = f"2024:05:{day} 23:59:0{seed}"
        picture(colour, seed).save(f"pile/1/dated{seed}.jpg", exif=exif)
    ptn(*command())
    ptn("export", "--model=out", "--format=counts", "--out=counts.csv")
    assert Path("counts.csv").read_text().split()[2:] == [
        "1,,5,5,5,15",
        "1,2024-05-01,0,0,2,2",
        "1,2024-05-02,1,0,0,1",
    ]
