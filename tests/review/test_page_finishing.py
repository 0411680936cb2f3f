"""These tests take the page through the blind check, and on to a certificate."""

import json
import re
import signal
from pathlib import Path

from ptn_jax.review.api import Api
from tests.labelled import records, table
from tests.made_up import finish, picture, put
from tests.review.tab import colour_in, expect
from tests.reviewing import OUT

MARKUP = "<img src=x onerror=alert(1)>"


def leave_the_check(tab, key):
    """Go to a screen that shows labels, though the guide may have begun a check."""
    is_checking = tab.find("#stage").count()
    tab.press(key)
    if is_checking:
        expect(tab.find("#palette")).to_contain_text("A check is under way")
        tab.press("ArrowDown", "Enter")


def answer_page(tab, names):
    """Answer a guided page by keyboard, as a careful person would."""
    while tab.find("#stage img").count():
        choices = tab.find(".answer .name").all_text_contents()
        tab.press(str(choices.index(names[tab.colour_asked()]) + 1))
    for name, caption in tab.captions().items():
        if caption == names[colour_in(name)]:
            tab.press("ArrowRight")
        else:
            tab.type_in("t", names[colour_in(name)])
    tab.press("Enter")


def test_from_no_labels_to_done_by_keyboard_with_a_kill_in_the_middle(serve, tab_at):
    names = {"red": MARKUP, "green": "green", "blue": "blue"}

    def name_under_cursor(tab):
        return names[colour_in(tab.names(".cursor")[0])]

    def has_labelled(tab, count):
        expect(tab.find("#summary")).to_contain_text(f"{count} of 30 labelled")
        expect(tab.saved).to_have_text("✓ Saved")

    process, address = serve()
    tab = tab_at(address)
    for _ in range(3):
        tab.press(*["Space", "ArrowRight"] * 6)  # All but two are left out of the row.
        tab.type_in("t", name_under_cursor(tab))
    has_labelled(tab, 6)
    assert len(tab.classes()) == 3

    tab.wait_for_the_model()
    tab.press("l")
    assert len(tab.names()) == 24
    tab.press("Enter")
    has_labelled(tab, 30)
    tab.press("u")
    has_labelled(tab, 6)
    assert len(tab.names(":not(.decided)")) == 24

    tab.wait_for_the_model()
    other = tab_at(address)
    leave_the_check(other, "l")
    expect(other.title).to_have_text("Most worth labelling")
    other.press("ArrowRight")
    other.type_in("t", name_under_cursor(other)[:3])
    has_labelled(other, 7)
    tab.press("n")
    has_labelled(tab, 8)
    process.kill()
    process.wait()
    tab.page.keyboard.press("1")
    expect(tab.saved).to_have_text("Not saved")
    tab.page.close()

    tab = tab_at(serve()[1])
    leave_the_check(tab, "l")
    tab.type_in("r", "gre", "=lime")
    names["green"] = "=lime"
    has_labelled(tab, 8)
    tab.press("c", "Enter")
    expect(tab.title).to_have_text("Check: what is this?")
    expect(tab.find("#verdict")).to_contain_text("No answers have been counted")
    tab.press("g")
    for _ in range(12):
        if tab.title.inner_text() != "Done":
            answer_page(tab, names)
    expect(tab.find("#claim")).to_contain_text("blind answers, with 95% confidence")
    expect(tab.find("#exported")).to_contain_text("certificate")
    others = [r["label"] for path, r in records().items() if r["label"] != names[colour_in(path)]]
    assert others in ([], [""])  # The one "none of these" stays, unless it was shown again.
    assert "'=lime" in table().values()
    assert json.loads(Path("out/certificate.json").read_text())["reaches_target"]


def test_a_check_is_finished_by_mouse_alone(new_tab):
    tab = new_tab()
    tab.click("#actions button", "The rest are right")
    tab.click("nav button", "Check")
    tab.click("#actions button", "Start a check")
    tab.click("nav button", "Go")
    while tab.title.inner_text() != "Done":
        while tab.find("#stage img").count():
            tab.click(".answer", tab.colour_asked())
        tab.click("#actions .primary")
    expect(tab.find("#exported")).to_contain_text("certificate")
    assert all(label in path for path, label in table().items())


def test_a_user_who_only_presses_enter_gets_no_certificate(serve, tab_at, home):
    for number in range(20):  # The model takes these for red.
        put(home / f"pile/blue_odd{number}.png", picture("red", 500 + number))
    process, address = serve("--labeled=examples", "--target=90")
    tab = tab_at(address)
    for screen in "gcldbcge":
        tab.press(screen)
        for _ in range(4):
            tab.press("Enter")
            assert not re.search(r"at least \d", tab.page.inner_text("body"), re.IGNORECASE)
    process.send_signal(signal.SIGINT)
    assert "has not been checked" in finish(process)
    assert not (home / "out/certificate.json").exists()


def test_a_blind_answer_is_one_key_or_click_and_can_be_taken_back(opened, address_of, tab_at):
    session = opened(Path("examples"))
    tab = tab_at(address_of(session))
    tab.press("c", "Enter")
    tab.colour_asked()  # This waits for the image, without which no answer is taken.
    position, keyboard = tab.find("#question p").first, tab.page.keyboard
    expect(tab.find(".answer img")).to_have_count(3)
    expect(tab.find("aside")).to_be_hidden()
    assert ".png" not in tab.page.content()
    first = tab.page.get_attribute("#stage img", "src")
    for _ in range(5):  # The key is held down.
        keyboard.down("1")
    keyboard.up("1")
    expect(position).to_contain_text(re.compile("^1 of .* Your last answer: blue"))
    tab.press("Backspace")
    expect(tab.find("#stage img")).to_have_attribute("src", first)
    tab.find(".answer", has_text=tab.colour_asked()).dblclick()
    expect(position).to_contain_text(re.compile("^1 of"))
    tab.press("l")
    expect(tab.find("#palette")).to_contain_text("A check is under way")
    tab.press("Enter")

    for letter in "abcdefgh":
        Api(session, OUT).answer("add", {"name": f"{letter} class"})
    tab.reload()
    expect(tab.find("#verdict")).to_contain_text("So far 1 of your 1 answer")
    keyboard.type(tab.colour_asked()[:3])
    expect(tab.find(".answer")).to_have_count(1)
    tab.press("Enter")
    expect(tab.find(".answer")).to_have_count(13)
    tab.colour_asked()
    tab.press("?")
    expect(position).to_contain_text(re.compile("^2 of .* Can't tell"))
    tab.press("Backspace")
    expect(position).to_contain_text(re.compile("^1 of"))
