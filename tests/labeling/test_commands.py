import json
import os
import re
import shutil
import zipfile

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

from ptn_jax.labeling.embedding import loading
from ptn_jax.labeling.inputs import pictures
from ptn_jax.system.digests import digest
from tests.labelled import assert_right, command, records, table
from tests.made_up import COLOURS, encoded, peak_memory, picture, put

ODD_NAMES = ["=1+1.png", "a, b.PNG", "<img src=x onerror=alert(1)>.png", "猫/ü 1.png", "-2.Png"]


def test_a_folder_is_labelled_and_only_new_images_are_embedded(ptn, home):
    assert "embedded 34 new" in ptn(*command())
    assert_right(table())
    assert (
        (home / "out/labels.csv").read_text().startswith("path,label,confidence,original_label\n")
    )
    assert all(
        sum(r["probabilities"].values()) == pytest.approx(1, abs=1e-4) for r in records().values()
    )
    put(home / "pile/red.png", picture("red", 1001))
    assert "embedded 1 new" in ptn(*command())
    put(home / "pile/red.png", picture("blue", 1002))
    assert "embedded 1 new" in ptn(*command())
    assert table()["red.png"] == "blue"


def test_the_model_predicts_without_the_examples_the_pile_or_the_encoder(ptn, home):
    ptn(*command())
    for folder in ("examples", "pile", "encoder"):
        shutil.rmtree(folder)
    for colour in COLOURS:
        put(home / f"new/{colour}.jpg", encoded(picture(colour, 5), "JPEG"))
    ptn("predict", "--model=out", "--images=new", "--out=new.csv")
    assert_right(table("new.csv"), 3)
    assert "no saved model" in ptn(
        "predict", "--model=new", "--images=new", "--out=x.csv", fails=True
    )


def test_folders_as_people_keep_them(ptn, home):
    os.rename("examples/red", "examples/007")
    for seed, name in enumerate(ODD_NAMES):
        put(home / "pile" / name, picture("red", seed))
    put(home / "pile/phone.HEIC", encoded(picture("red", 9), "HEIF"))
    for name in (".DS_Store", "._x.png", "Thumbs.db", ".git/x.png", "notes.txt", "broken.jpg"):
        put(home / "pile" / name, b"not an image")
    put(home / "examples/blue/cut.png", encoded(picture("blue", 0))[:99])
    os.symlink("..", "pile/0/loop")
    os.symlink("self.png", "pile/self.png")
    os.symlink("nowhere.png", "pile/dangling.png")
    os.mkfifo("pile/pipe.png")
    shutil.copy("pile/0/green_0.png", "pile/copy.png")
    # An example keeps its label, however wrong that looks.
    shutil.copy("pile/0/blue_0.png", "examples/green/odd.png")
    output, found, page = ptn(*command()), records(), (home / "out/report.html").read_text()
    assert len(found) == 37
    assert {found[name]["label"] for name in [*ODD_NAMES, "phone.HEIC"]} == {"007"}
    assert found["copy.png"]["probabilities"] == found["0/green_0.png"]["probabilities"]
    assert (found["0/blue_0.png"]["label"], found["0/blue_0.png"]["confidence"]) == ("green", 1)
    assert {"'=1+1.png", "'-2.Png", "a, b.PNG", "猫/ü 1.png"} <= table().keys()
    for name in ("notes.txt", "broken.jpg", "cut.png", "self.png", "dangling.png", "pipe.png"):
        assert name in output
        assert name in page
    assert "skipped 6" in output
    assert "<img src=x" not in page


def test_a_csv_and_a_zip(ptn, home):
    shutil.make_archive("pile", "zip", "pile")
    rows = "Examples\r\n\r\nPath;Label\r\nexamples\\RED\\0.png;red\r\n"
    rows += "C:\\me\\examples\\green\\0.png;green\r\n0/blue_0.png;blue\r\n"
    put(home / "list.csv", rows.encode("utf-16"))
    ptn(*command("list.csv", "pile.zip"))
    assert_right(table())


@pytest.mark.parametrize("count", [1, 10])
def test_two_classes_and_a_pile_of_one(ptn, home, count):
    shutil.rmtree("examples/blue")
    for path in sorted(home.glob("pile/*/red*"))[:count]:
        put(home / "reds" / path.name, path.read_bytes())
    ptn(*command(unlabeled="reds"))
    assert_right(table(), count)


def test_a_prior_and_a_transfer(ptn, home):
    ptn(*command(), "--prior=red=1, green=1, blue=0")
    assert "blue" not in table().values()
    ptn(*command(), "--transfer", "--change_settings")
    assert_right(table())


def test_bad_input_is_named(ptn, home):
    (home / "empty").mkdir()
    put(home / "list.csv", b"path,label\nexamples/red/0.png,red\ngone.png,blue")
    put(home / "twice.csv", b"path,label\nexamples/red/0.png,red\nexamples/red/0.png,blue")
    put(home / "broken/x.png", b"x")
    for arguments, message in [
        (command(labeled="gone"), "--labeled=gone does not exist"),
        (command(unlabeled="empty"), "holds no images"),
        (command(unlabeled="broken"), "No image in --unlabeled can be used"),
        (command(labeled="examples/red"), "too few classes"),
        (command(labeled="list.csv"), "line 3: 'gone.png' does not exist"),
        (command(labeled="twice.csv"), "too few classes"),
        ([*command(), "--prior=1,2"], "--prior must be"),
        ([*command(), "--out=list.csv"], "Can't write list.csv"),
    ]:
        assert message in ptn(*arguments, fails=True)


def test_memory_is_flat_in_the_number_of_images(home):
    content, peaks = encoded(picture("red", 0, (400, 400)), "JPEG"), []
    for count in (100, 1000):  # of 480 kB of pixels each
        with zipfile.ZipFile("pile.zip", "w") as archive:
            for row in range(count):
                archive.writestr(f"{row}.jpg", content + f"{home}{count}{row}".encode())
        peaks.append(peak_memory(*command(unlabeled="pile.zip")))
    assert peaks[1] - peaks[0] < 150_000


def test_the_report_shows_every_class_with_no_network_and_no_script(ptn, home):
    put(home / "pile" / ODD_NAMES[2], picture("red", 0))
    ptn(*command())
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, trouble = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request),
        )
        page.goto((home / "out/report.html").as_uri())
        assert "red" in page.locator("#classes figure", has_text="onerror").inner_text()
        assert page.locator("#classes figure").count() == 31
        assert page.locator("circle").count() == 35
        assert page.locator("script, select, input, button").count() == 0
        browser.close()
    assert not trouble


def test_a_csv_that_an_earlier_report_wrote_is_read(ptn, home):
    rows = [("path", "label"), (home / "pile/0/red_0.png", '\'=new, ""odd""')]
    rows.append((home / "examples/blue/0.png", "blue"))
    text = "\ufeff" + "".join(f'"{path}","{label}"\r\n' for path, label in rows)
    ptn(*command(labeled=put(home / "downloads/corrected.csv", text.encode())))
    assert records()["0/red_0.png"]["label"] == '=new, "odd"'


def test_the_whole_frame_is_seen(ptn, home):
    for path in [*home.glob("examples/*/*"), *home.glob("pile/*/*")]:
        frame = Image.new("RGB", (120, 24), "grey")
        frame.paste(Image.open(path).resize((40, 24)), (0, 0))
        put(path, frame)
    ptn(*command())
    assert_right(table())


def test_the_summary_gives_a_range_and_names_a_mislabelled_example(ptn, home):
    for seed in range(4):
        for colour in COLOURS:
            put(home / f"examples/{colour}/more{seed}.png", picture(colour, [seed, len(colour)]))
    put(home / "examples/green/odd.png", picture("blue", 77))
    output = ptn(*command())
    assert re.search(r"Estimated accuracy: \d+% to (9\d|100)%", output)
    assert "mislabelled: green/odd.png (green, but like blue)." in output
    assert "green/odd.png (green, but like blue)" in (home / "out/report.html").read_text()
    assert_right(table())


def test_one_example_a_class_is_said_to_be_too_few_to_test(ptn, home):
    os.remove("examples/green/1.png")
    assert "each class has only one example" in ptn(*command())


def test_predict_flags_an_image_that_fits_no_class(ptn, home):
    ptn(*command())
    put(home / "new/red.png", picture("red", 5))
    put(home / "new/odd.png", picture((250, 250, 0), 5))
    assert "odd.png: it may fit no class" in ptn(
        "predict", "--model=out", "--images=new", "--out=n.csv"
    )
    ptn("predict", "--model=out", "--images=new", "--out=n.jsonl")
    odd, red = map(json.loads, (home / "n.jsonl").read_text().splitlines())
    assert odd["confidence"] < 0.6 < red["confidence"]
    assert red["none_of_these"] < 0.5 < odd["none_of_these"]


def test_an_unchanged_file_is_not_read_again_and_a_disguised_change_is_seen(ptn, home, monkeypatch):
    monkeypatch.setattr(pictures, "_SETTLED_NANOSECONDS", 0)
    red, blue = (encoded(picture(colour, 31), "BMP") for colour in ("red", "blue"))
    status = put(home / "pile/swap.bmp", red).stat()
    ptn(*command())
    os.utime(put(home / "pile/swap.bmp", blue), ns=(status.st_atime_ns, status.st_mtime_ns))
    hashed = []
    monkeypatch.setattr(loading, "digest", lambda *parts: hashed.append(parts) or digest(*parts))
    ptn(*command())
    assert table()["swap.bmp"] == "blue"
    assert [parts for parts in hashed if isinstance(parts[0], bytes)] == [(blue,)]


def test_the_cache_keeps_to_its_size(ptn, home, monkeypatch):
    monkeypatch.setenv("PTN_CACHE", str(home / "cache"))
    monkeypatch.setenv("PTN_CACHE_GIB", str(40_000 / 2**30))
    ptn(*command())
    assert_right(table())
    assert "embedded 0 new" not in ptn(*command())
    put(home / "cache/features.sqlite", b"rubbish" * 999)
    assert "Going on without" in ptn(*command())


def arrow(turns, seed):
    """A bright edge, whose side is the class."""
    values = np.random.default_rng([turns, seed]).normal(60, 12, (24, 24, 3))
    values[:9] += 150
    return Image.fromarray(np.rot90(values, turns).clip(0, 255).astype("u1"))


def test_the_transfer_turns_no_pile_whose_classes_are_turns_of_one_another(ptn, home):
    assert "turned, mirrored" in ptn(*command(), "--transfer")
    for folder in ("examples", "pile"):
        shutil.rmtree(folder)
    for turns in range(4):
        for seed in range(22):
            place = (
                f"examples/turn{turns}/{seed}.png" if seed < 2 else f"pile/turn{turns}_{seed}.png"
            )
            put(home / place, arrow(turns, seed))
    output = ptn(*command(), "--transfer")
    assert "turned" not in output and "mirrored" not in output
    assert_right(table(), 80)
    put(home / "new/turn3.png", arrow(3, 99))
    ptn("predict", "--model=out", "--images=new", "--out=new.csv")
    assert_right(table("new.csv"), 1)
