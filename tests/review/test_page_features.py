"""These tests cover searching, changing classes, zooming, browsing, and the page's looks."""

import re
from pathlib import Path

import pytest
from PIL import Image

from tests.labelled import records
from tests.made_up import picture, put
from tests.review.tab import TABLET, expect
from tests.reviewing import OUT, give, ids, stored_labels


def test_a_search_finds_files_by_name_or_folder(session, new_tab):
    tab, before = new_tab(), stored_labels(session)
    tab.type_in("q", "GREEN_3")
    assert tab.names() == ["1/green_3.png"]
    tab.type_in("q", "0/ blue")
    assert sorted(tab.names()) == [f"0/blue_{number}.png" for number in range(0, 10, 2)]
    tab.type_in("q", "nothing like it")
    expect(tab.find("#content")).to_have_text("There are no such images.")
    assert stored_labels(session) == before


def test_removing_a_class_asks_first_and_leaves_its_images_undecided(session, new_tab):
    tab, before = new_tab(), stored_labels(session)
    proposals = tab.captions()
    tab.type_in("Delete", "blue")
    expect(tab.find("#palette")).to_contain_text("Remove the class “blue”? Your 1 label")
    tab.click("[role=option]", "Remove")
    assert tab.classes() == ["red", "green"] and "No class" in tab.captions().values()
    tab.press("Enter")
    others = {name: label for name, label in (before | proposals).items() if label != "blue"}
    assert stored_labels(session) == others
    tab.press("u", "u")
    assert stored_labels(session) == before and tab.captions() == proposals


def test_a_rename_that_would_merge_asks_first(new_tab):
    tab, stale = new_tab(), new_tab()
    tab.type_in("r", "red", "blue")
    expect(tab.find("#palette")).to_contain_text("Merge “red” into “blue”?")
    tab.click("#palette button", "Cancel")
    assert tab.classes() == ["red", "green", "blue"]
    stale.type_in("r", "red")
    tab.type_in("r", "green", "lime")
    stale.page.keyboard.type("lime\n")
    expect(stale.message).to_contain_text("Use Merge")
    tab.settle()
    assert tab.classes() == ["red", "lime", "blue"]


def test_the_zoom_shows_a_photo_at_its_actual_size_and_pans(home, opened, address_of, tab_at):
    Image.new("RGB", (4000, 3000), "red").save(home / "pile/photo.jpg")
    tab = tab_at(address_of(opened()))
    tab.type_in("q", "photo")
    tab.find("figure").dblclick()
    photo = tab.find("#zoomed")
    expect(photo).to_have_js_property("naturalWidth", 4000)
    assert photo.bounding_box()["width"] < 1366
    tab.click("#zoom button", "Actual size")
    box = photo.bounding_box()
    assert (box["width"], box["height"]) == (4000, 3000)
    tab.page.mouse.move(500, 400)
    tab.page.mouse.down()
    tab.page.mouse.move(300, 300)
    tab.page.mouse.up()
    assert photo.bounding_box() == box | {"x": box["x"] - 200, "y": box["y"] - 100}
    tab.click("#zoom button", "Close")
    expect(photo).to_be_hidden()


def test_a_class_that_a_person_labelled_whole_is_in_browse_and_the_report(session, new_tab):
    give(session, red_1="odd", red_2="odd")
    give(session, **{stem: stem.split("_")[0] for stem in ids(session).keys() - {"red_1", "red_2"}})
    tab = new_tab()
    tab.type_in("b", "odd")
    assert tab.captions(".decided") == {"1/red_1.png": "odd", "0/red_2.png": "odd"}
    tab.press("e", "Enter")
    by_class = (OUT / "report.html").read_text().split('id="classes"')[1].split("</section>")[0]
    assert "red_1.png" in by_class and "None." not in by_class


def test_confirming_the_doubted_labels_empties_their_list(session, new_tab):
    give(session, **{stem: stem.split("_")[0] for stem in ids(session) if "_m" not in stem})
    give(session, red_m0="blue")
    tab = new_tab()
    tab.click("#lists .class", "May be mislabelled")
    assert tab.captions() == {"more/red_m0.png": "blue → red?"}
    tab.press("Enter")
    assert not tab.names() and stored_labels(session)["more/red_m0.png"] == "blue"
    expect(tab.find("#lists")).not_to_contain_text("May be mislabelled")


def test_every_screen_fits_a_tablet(new_tab):
    tab = new_tab(size=TABLET)
    overflow = "(page) => [page.scrollWidth - innerWidth, page.scrollHeight - innerHeight]"
    for keys in (["g"], ["d"], ["l"], ["b", "Enter"], ["e"], ["c"], ["Enter"]):
        tab.press(*keys)
        assert tab.page.eval_on_selector("html", overflow) == [0, 0]
        for card in tab.find("figure").all()[:1]:
            assert card.bounding_box()["width"] > 110
            assert card.locator(".name").bounding_box()["height"] < 20  # which is one line
    expect(tab.find(".answer").last).to_be_in_viewport(ratio=1)


def test_the_theme_follows_the_system(new_tab):
    tab = new_tab()

    def brightness(colour):
        style = tab.page.eval_on_selector("body", f"(body) => getComputedStyle(body).{colour}")
        return sum(map(int, re.findall(r"\d+", style))) / 3

    assert brightness("color") < 60 and brightness("backgroundColor") > 200
    tab.page.emulate_media(color_scheme="dark")
    assert brightness("color") > 200 and brightness("backgroundColor") < 60


@pytest.mark.parametrize("change", ["replaced", "removed"])
def test_a_changed_file_is_named_and_loses_its_label(new_tab, change):
    tab = new_tab()
    tab.type_in("q", "red_1")
    tab.press("1")
    path = Path("pile/1/red_1.png")
    if change == "replaced":
        put(path, picture("blue", 7))
    else:
        path.unlink()
    tab.settle()
    assert tab.captions() == {"1/red_1.png": f"File {change}"}
    expect(tab.find("#notes")).to_contain_text("1/red_1.png")
    tab.press("e", "Enter")
    expect(tab.find("#content")).to_contain_text("1/red_1.png")
    assert len(records()) == 119 and "1/red_1.png" not in records()
