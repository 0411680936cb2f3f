"""These tests show that an action applies to what the person is looking at."""

import pytest

from tests.made_up import COLOURS
from tests.review.tab import LAPTOP, TABLET, expect
from tests.reviewing import rename, stored_labels

_CUT_CAPTIONS = """(names) => names.filter((name) => {
  const bottom = document.getElementById("content").getBoundingClientRect().bottom;
  return name.getBoundingClientRect().bottom > bottom || name.scrollHeight > name.clientHeight + 1;
}).length"""


@pytest.mark.parametrize("screen", ["browse", "discover"])
def test_a_key_in_the_zoom_labels_only_the_zoomed_image(session, new_tab, screen):
    tab, before = new_tab(), stored_labels(session)
    tab.type_in(*{"browse": ("b", "red"), "discover": ("d",)}[screen])
    third = tab.names()[2]
    tab.press("z", "ArrowRight", "ArrowRight")
    expect(tab.find("#zoomed-name")).to_contain_text(third)
    tab.press("3")
    assert stored_labels(session) == before | {third: "blue"}


def test_an_undo_in_the_zoom_returns_to_its_image_at_once(session, new_tab):
    tab, before = new_tab(), stored_labels(session)
    first = tab.names()[0]
    tab.press("z", "3")
    tab.page.keyboard.press("u")
    expect(tab.message).to_contain_text("Took back")
    assert first in tab.page.inner_text("#zoomed-name")
    tab.press("2")
    assert stored_labels(session) == before | {first: "green"}


def test_typing_a_class_in_the_zoom_runs_no_shortcut(session, new_tab):
    tab, before = new_tab(), stored_labels(session)
    first = tab.names()[0]
    tab.press("z")
    tab.type_in("t", "metal")
    tab.press("Enter")
    assert tab.classes() == [*COLOURS, "metal"]
    assert stored_labels(session) == before | {first: "metal"}


def test_each_selected_image_gets_its_own_runner_up(session, new_tab):
    tab = new_tab()
    proposals, places = tab.captions(), (0, 7, 14, 21, 31)
    names = [tab.names()[place] for place in places]

    def select(place):
        tab.click(f"figure:nth-child({place + 1})")

    for place in places:
        select(place)
        tab.press("w")
    one_by_one = stored_labels(session)
    tab.press(*"uuuuu")
    for place in places:
        select(place)
    tab.press("w")
    assert stored_labels(session) == one_by_one
    assert all(one_by_one[name] != proposals[name] for name in names)
    assert len({one_by_one[name] for name in names}) > 1


@pytest.mark.parametrize("gesture", ["double click", "two keys"])
def test_a_page_is_not_accepted_by_the_second_half_of_a_gesture(session, new_tab, gesture):
    tab, before = new_tab(), stored_labels(session)
    tab.press("l")
    shown = tab.captions()
    if gesture == "double click":
        tab.click("#actions button", "Accept page")
        tab.take_a_look()
        tab.page.mouse.down(click_count=2)
        tab.page.mouse.up(click_count=2)
    else:
        tab.press("Enter")
        tab.page.keyboard.press("Enter")
    tab.settle()
    assert tab.names() and not shown.keys() & set(tab.names())
    assert stored_labels(session) == before | shown


def test_a_list_is_not_accepted_by_one_enter_too_many_in_choosing_it(session, new_tab):
    tab, before = new_tab(), stored_labels(session)
    tab.type_in("b", "red")
    tab.page.keyboard.press("Enter")
    tab.settle()
    assert stored_labels(session) == before


@pytest.mark.parametrize("size", [LAPTOP, TABLET], ids=["laptop", "tablet"])
def test_long_class_names_leave_every_caption_whole_and_in_view(session, new_tab, size):
    for number, colour in enumerate(COLOURS):
        rename(session, number, f"{colour} leaves with early signs of bacterial spot"[:40])
    tab = new_tab(size=size)
    for keys in (["g"], ["l"], ["d"], ["b", "Enter"]):
        tab.press(*keys)
        assert len(tab.names()) >= 8
        assert tab.page.eval_on_selector_all("figure .name", _CUT_CAPTIONS) == 0


def test_a_typed_name_is_not_taken_for_a_class_that_ends_with_it(session, new_tab):
    rename(session, 0, "newspaper")
    tab = new_tab()
    first, second = tab.names()[:2]
    tab.type_in("t", "paper")
    tab.type_in("t", "news")
    assert tab.captions(".decided") == {first: "paper", second: "newspaper"}


def test_corrections_in_browse_make_the_next_page_skip_no_image(session, new_tab):
    tab = new_tab()
    tab.type_in("b", "red")
    shown = tab.names()
    tab.correct(17)
    session.wait()
    tab.press("PageDown")
    reds = [picture.name for picture in session.workload.pile.pictures if "red" in picture.name]
    assert sorted(shown + tab.names()) == sorted(reds)


def test_a_click_on_a_class_gives_it_to_the_selected_image(session, new_tab):
    tab, before = new_tab(), stored_labels(session)
    shown = tab.names()
    tab.click("figure:nth-child(2)")
    tab.click("#classes .class", "blue")
    assert tab.names() == shown and stored_labels(session) == before | {shown[1]: "blue"}
    tab.click("#classes .class", "green")
    expect(tab.title).to_have_text("green")


def test_a_click_on_a_class_outlasts_a_change_of_its_counts(session, new_tab):
    tab, other = new_tab(), new_tab()
    tab.click("figure:last-child")
    tab.find("#classes .name", has_text="green").hover()
    tab.page.mouse.down()
    other.correct(2)
    tab.settle()
    tab.page.mouse.up()
    tab.settle()
    assert stored_labels(session)[tab.names()[-1]] == "green"


def test_a_new_class_is_offered_for_the_next_image(new_tab):
    tab = new_tab()
    tab.type_in("t", "metal")
    tab.press("4", "t")
    tab.click("[role=option]", "metal")
    assert tab.captions(".decided") == dict.fromkeys(tab.names()[:3], "metal")
