"""These tests cover the rule of the blind check, on made-up piles whose truth is known."""

import contextlib
import json

import numpy as np
import pytest

from benchmarks import claims, replay
from ptn_jax import InputError

TRUTH = np.arange(400) % 4


@pytest.fixture
def reviewing():
    """Starts a check of labels of which the last `wrong` are those of the next class."""
    with contextlib.ExitStack() as stack:

        def user(wrong=0, judge=replay.careful, truth=TRUTH, guesses=None):
            if guesses is None:
                guesses = (truth + (np.arange(len(truth))[::-1] < wrong)) % 4
            review = claims.made_up_review(truth, guesses, np.ones(len(truth), int), 0, judge)
            (started := stack.enter_context(review)).ask("check")
            return started

        yield user


def claim(user):
    return user.ask("state")["progress"]["claim"] or 0


def check_pages(user, pages):
    return [user.answer_page(step="check") for _ in range(pages)][-1]


def deal(user):
    return user.api.answer("page", {"count": 32, "step": "check"})


@pytest.mark.parametrize("who", claims.HABITS)
def test_no_kind_of_judge_inflates_the_claim(who):
    assert sum(claims.review(claims.HABITS[who], seed).was_false for seed in range(20)) <= 1


def test_nothing_in_a_reply_depends_on_the_labels_under_test(reviewing):
    pages = [deal(reviewing(guesses=np.r_[TRUTH[:4], np.roll(TRUTH[4:], s)])) for s in (0, 1)]
    assert pages[0]["cards"] == pages[1]["cards"]
    assert all(card.keys() == {"id"} for card in pages[0]["cards"])
    assert pages[0]["state"] == pages[1]["state"]
    assert "count" not in json.dumps(pages[0]["state"]["classes"])
    asked = {card["id"] for card in pages[0]["cards"]}
    assert [choice["label"] for choice in pages[0]["choices"]] == [0, 1, 2, 3]
    assert not asked & {choice["example"] for choice in pages[0]["choices"]}


def test_a_held_answer_is_reflected_nowhere_and_is_final_once_a_label_is_shown(reviewing):
    user = reviewing()
    page = deal(user)
    card = page["cards"][0]
    for label in (user.truth_of(card), (user.truth_of(card) + 1) % 4):
        held = user.api.answer("hold", {"page": page["page"], "labels": {card["id"]: label}})
        assert held["state"] == page["state"]
    user.ask("list", list="similar", id=card["id"], start=0, count=1)
    user.ask("answer", page=page["page"], labels={card["id"]: user.truth_of(card)})
    check = user.api.answer("state", {})["state"]["check"]
    assert (check["answered"], check["agreeing"]) == (1, 0)


def test_labels_that_were_looked_up_earn_nothing(reviewing):
    user = reviewing(wrong=100)
    page, labels = deal(user), {}
    for number in range(4):
        request = {"list": "class", "class": number, "order": "doubtful", "start": 0, "count": 240}
        labels |= {card["id"]: card["label"] for card in user.ask("list", **request)["cards"]}
    copied = {card["id"]: labels[card["id"]] for card in page["cards"] if card["id"] in labels}
    user.ask("answer", page=page["page"], labels=copied)
    check_pages(user, 3)
    assert claim(user) < 0.02


def test_only_dealt_images_can_be_answered_and_only_an_unbroken_run_is_a_sample(reviewing):
    user = reviewing()
    page = deal(user)
    other = next(c for c in user.session.contents if {"id": c} not in page["cards"])
    with pytest.raises(InputError, match="out of date"):
        user.ask("answer", page=page["page"], labels={other: 0})
    labels = {card["id"]: user.truth_of(card) for card in page["cards"][1:]}
    user.ask("answer", page=page["page"], labels=labels)
    assert claim(user) <= 31 / 400 and deal(user)["cards"][0] == page["cards"][0]


def test_a_correction_is_delivered_and_neither_it_nor_its_undoing_raises_the_claim(reviewing):
    user = reviewing(wrong=80)
    reply = check_pages(user, 3)
    before, wrong = claim(user), (user.session.delivered.classes != TRUTH).sum()
    user.ask("undo", event=reply["event"])
    assert (user.session.delivered.classes != TRUTH).sum() > wrong and claim(user) <= before
    assert not {card["id"] for card in deal(user)["cards"]} & set(user.shown)
    check_pages(user, 12)
    assert 0.79 <= claim(user) <= 0.8


def test_a_merge_never_raises_the_claim_and_undoing_one_lowers_it(reviewing):
    user = reviewing(guesses=np.where((TRUTH == 1) & (np.arange(400) > 100), 0, TRUTH))
    check_pages(user, 3)
    before = claim(user)
    merge = user.ask("rename", name="0", **{"class": 1})
    assert claim(user) <= before and not deal(user)["cards"]
    user.truth = np.where(TRUTH == 1, 0, TRUTH)
    assert user.finish().is_done and claim(user) >= 0.95
    user.truth = TRUTH
    user.ask("undo", event=merge["event"])
    assert claim(user) <= before and not user.was_false


def test_a_lopsided_pile_needs_answers_outside_its_commonest_class(reviewing):
    truth = (np.arange(1000) % 40 == 1).astype(int)
    user = reviewing(truth=truth, guesses=truth)
    assert user.finish().is_done and len(user.shown) < 160
    assert "Outside the commonest class, 1" in user.ask("state")["progress"]["sentence"]
    one_key = reviewing(truth=truth, guesses=truth, judge=lambda *_: 0)
    assert not one_key.finish().is_done and claim(one_key) == 0


def test_too_many_unclear_images_put_the_target_out_of_reach_and_leave_a_claim(reviewing):
    user = reviewing(judge=lambda truth, _: None if truth == 3 else truth)
    assert not user.finish().is_done and len(set(user.shown)) == len(user.shown) < 100
    progress = user.ask("state")["progress"]
    assert "You couldn't tell the class of" in progress["obstacle"] and progress["claim"] > 0.3
    user.ask("target", percent=60)
    assert user.finish().is_done


def test_a_judge_who_slips_is_told_why_the_target_is_out_of_reach(reviewing):
    rng = np.random.default_rng(0)
    user = reviewing(
        judge=lambda truth, shown: (truth + (shown is None and rng.random() < 0.15)) % 4
    )
    user.ask("label", labels=dict(zip(user.session.contents, TRUTH.tolist(), strict=True)))
    assert not user.finish().is_done
    assert "differed from your own earlier labels" in user.ask("state")["progress"]["obstacle"]


@pytest.mark.parametrize(("images", "classes"), [(30, 3), (100, 10), (300, 10), (600, 40)])
def test_right_labels_are_proved_by_one_check_whatever_the_choices_show(reviewing, images, classes):
    truth = np.arange(images) % classes
    user = reviewing(truth=truth, guesses=truth)
    user.ask("label", labels=dict(zip(user.session.contents, truth.tolist(), strict=True)))
    examples = [choice["example"] for choice in deal(user)["choices"]]
    assert images < 300 or all(examples)
    assert user.finish().is_done and len(user.session.decisions.checks) == 1
