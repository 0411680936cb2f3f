"""A person's work outlives what is done to the files."""

import os
import re
import shutil
import sqlite3
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from ptn_jax.labeling.decisions.events import NONE_OF_THESE
from ptn_jax.labeling.embedding import feature_cache
from ptn_jax.labeling.run_folder import report
from ptn_jax.system.array_store import StoredArray
from tests.labelled import command, records, table
from tests.made_up import picture, put
from tests.reviewing import OUT, give, started


def by_person():
    return {path: own["label"] for path, own in records().items() if own["decided_by"] == "person"}


def test_decisions_outlive_metadata_and_those_that_match_nothing_are_named(opened, ptn):
    session = opened(Path("examples"))
    give(session, red_1="odd", red_2=NONE_OF_THESE, red_3="blue", red_4="green")
    session.save(OUT)
    keywords = PngImagePlugin.PngInfo()
    keywords.add_text("Keywords", "holiday")
    for path in Path("pile").glob("*/*"):
        Image.open(path).copy().save(path, pnginfo=keywords)
    Image.open("pile/1/red_3.png").copy().save("pile/1/red_3.png", "BMP")
    put(Path("pile/0/red_4.png"), picture("red", 999))
    for _ in range(2):
        said = ptn(*command())
        assert by_person() == {"1/red_1.png": "odd", "0/red_2.png": "", "1/red_3.png": "blue"}
        assert "1 of the review's decisions match no image" in said
        assert "0/red_4.png (green)" in said


def test_a_renamed_class_folder_is_the_same_class(opened, ptn):
    session = opened(Path("examples"))
    give(session, red_1="red")
    session.save(OUT)
    os.rename("examples/red", "examples/crimson")
    ptn(*command())
    assert {label for path, label in table().items() if "red" in path} == {"crimson"}


def test_a_review_that_wrote_no_labels_exports_its_decisions(opened, ptn):
    give(opened(), red_1="odd", red_2=NONE_OF_THESE)
    flags = "export", "--model=out", "--format=csv", "--out=decided.csv"
    assert "Give its pile as --images" in ptn(*flags, fails=True)
    ptn(*flags, "--images=pile")
    assert table("decided.csv") == {"0/red_2.png": "", "1/red_1.png": "odd"}


def corrected(**labels):
    text = Path("copy.csv").read_text()
    for stem, label in labels.items():
        text = re.sub(rf"({stem}\.png,)\w+", rf"\g<1>{label}", text)
    Path("copy.csv").write_text(text)


def test_changed_rows_of_a_copy_win_once_and_its_guesses_stay_guesses(opened, ptn):
    session = started(opened())
    give(session, red_1="blue")
    session.save(OUT)
    before = by_person()
    shutil.copy("out/labels.csv", "copy.csv")
    corrected(red_1="red", green_3="lime")
    assert "2 changed rows" in ptn(*command(labeled="copy.csv"))
    wanted = before | {"1/red_1.png": "red", "1/green_3.png": "lime"}
    assert by_person() == wanted
    assert list(table().values()).count("lime") > 1  # so the copy now differs in unchanged rows too
    give(opened(), green_3="green")
    corrected(blue_5="red")
    assert "3 changed rows" in ptn(*command(labeled="copy.csv"))
    assert by_person() == wanted | {"1/green_3.png": "green", "1/blue_5.png": "red"}


def test_a_copy_is_corrected_with_no_review_and_the_examples_stay(ptn, home):
    ptn(*command())
    shutil.copy("out/labels.csv", "copy.csv")
    corrected(red_1="odd")
    for _ in range(2):
        assert "4 classes" in ptn(*command(labeled="copy.csv"))
        assert by_person() == {"1/red_1.png": "odd"}


def test_the_outputs_change_together(ptn, home, monkeypatch):
    ptn(*command())
    before = {path: path.read_bytes() for path in home.glob("out/**/*.*") if path.is_file()}
    os.rename("examples/red", "examples/crimson")

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(report, "render", full)
    assert "No space" in ptn(*command(), fails=True)
    assert {path: path.read_bytes() for path in home.glob("out/**/*.*") if path.is_file()} == before


def test_an_entry_that_sqlite_refuses_costs_no_other(tmp_path, monkeypatch):
    monkeypatch.setenv("PTN_CACHE", str(tmp_path))
    cache = feature_cache.FeatureCache()
    cache.store("small", StoredArray(np.ones(3)))
    cache.flush()
    cache._database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 1000)
    cache.store("large", StoredArray(np.ones(999)))
    cache.close()
    assert feature_cache.FeatureCache().find("small").array.tolist() == [1, 1, 1]
