"""These tests show that the server holds the state of a review, and that the page shows it."""

import pytest

from tests.review.tab import expect
from tests.reviewing import stored_labels


def test_enter_in_one_tab_keeps_the_corrections_of_another(session, new_tab):
    first, second = new_tab(), new_tab()
    first.press("l")
    second.press("l")
    proposals, before = second.captions(), stored_labels(session)
    corrections = first.correct(14)
    assert corrections.keys() < proposals.keys()
    second.press("Enter")
    assert stored_labels(session) == before | proposals | corrections
    expect(second.message).to_contain_text("14 images changed in the meantime")
    first.settle()
    assert first.captions(".decided") == proposals | corrections


@pytest.mark.parametrize(
    "leave",
    [
        lambda tab: tab.reload(),
        lambda tab: tab.press("g"),
        lambda tab: tab.type_in("p", "90"),
        lambda tab: tab.click("#classes .class"),
    ],
    ids=["reload", "go", "target", "sidebar"],
)
def test_corrections_outlast_their_guided_page(session, new_tab, leave):
    tab, before = new_tab(), stored_labels(session)
    corrections, shown = tab.correct(3), tab.names()
    expect(tab.saved).to_have_text("✓ Saved")
    leave(tab)
    assert tab.names() != shown
    assert stored_labels(session) == before | corrections


def test_undo_takes_back_one_step_at_a_time_and_says_which(session, new_tab):
    tab = new_tab()
    first_page = tab.captions()
    tab.press("Enter")
    accepted, second_page = stored_labels(session), tab.captions()
    *kept, (_, last_label) = tab.correct(4).items()
    tab.press("u")
    expect(tab.message).to_have_text(f"Took back the label “{last_label}” on 1 image.")
    assert stored_labels(session) == accepted | dict(kept)
    tab.press("u", "Enter")
    assert stored_labels(session) == accepted | second_page | dict(kept[:2])
    tab.press("u", "u", "u", "u")
    expect(tab.message).to_have_text(f"Took back the acceptance of {len(first_page)} images.")
    assert tab.captions(":not(.decided)") == first_page and len(stored_labels(session)) == 3


def test_a_merge_asks_first_and_can_be_undone_after_a_reload(new_tab):
    tab = new_tab()
    tab.press("m", "Enter", "Enter")
    expect(tab.find("#palette")).to_contain_text("Merge “red” into “green”?")
    tab.press("Enter")
    assert tab.classes() == ["red", "green", "blue"]
    tab.press("m", "Enter", "Enter", "ArrowDown", "Enter")
    assert tab.classes() == ["green", "blue"]
    tab.reload()
    tab.press("u")
    expect(tab.message).to_have_text("Took back the merge of red into green.")
    assert tab.classes() == ["red", "green", "blue"]


def test_a_card_that_failed_stays_red_when_a_later_one_is_saved(session, new_tab):
    tab, before = new_tab(), stored_labels(session)
    tab.fail_next("refused")
    (failed,), saved = tab.correct(1), tab.correct(1)
    assert tab.captions(".failed") == {failed: "Not saved"} and tab.captions(".decided") == saved
    expect(tab.saved).to_have_text("Not saved")
    tab.press("Enter")
    assert stored_labels(session) == before | saved
    tab.press("ArrowLeft", "ArrowLeft", "1")
    expect(tab.saved).to_have_text("✓ Saved")
    assert stored_labels(session) == before | saved | {failed: "red"}


def test_a_request_whose_reply_was_lost_counts_once(session, new_tab):
    tab, before = new_tab(), stored_labels(session)
    first = tab.correct(1)
    tab.correct(1)
    tab.fail_next("unanswered")
    tab.press("u")
    assert stored_labels(session) == before | first == before | tab.captions(".decided")


def test_names_follow_a_rename_a_merge_and_an_undo_in_every_tab(new_tab):
    acting, watching = new_tab(), new_tab(polls=True)
    for tab in (acting, watching):
        tab.type_in("b", "red")

    def assert_named(name):
        for tab in (acting, watching):
            expect(tab.title).to_have_text(name)
            assert set(tab.captions().values()) == {name}

    acting.type_in("r", "red", "rose")
    assert_named("rose")
    acting.type_in("m", "rose", "blue")
    acting.click("[role=option]", "Merge")
    assert_named("blue")
    acting.press("u")
    assert_named("rose")


def test_the_next_step_is_right_at_once_after_naming_two_classes(
    larger_pile, opened, address_of, tab_at
):
    tab = tab_at(address_of(opened()))
    expect(tab.find("#outlook")).to_contain_text("name two classes")
    tab.take_a_look()
    tab.page.keyboard.type("tone\nttwo\n\n")
    expect(tab.title).to_have_text("Label: correct what is wrong")
    assert "name two classes" not in tab.page.inner_text("body")
    assert tab.classes() == ["one", "two"]


def test_undo_gives_a_blind_answer_no_second_try(session, new_tab):
    tab = new_tab()
    tab.press("c", "Enter")
    wrong = "green" if tab.colour_asked() == "red" else "red"
    tab.click(".answer", wrong)
    tab.reload()
    tab.press("c", "u")
    expect(tab.message).to_contain_text("a blind answer, which is final")
    expect(tab.find("#verdict")).to_contain_text("0 of your 1 answer")
