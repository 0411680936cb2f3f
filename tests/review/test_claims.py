"""The certificate: what it is about, and every way in which it could be false."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest

from ptn_jax.labeling.decisions.events import SKIPPED
from ptn_jax.labeling.decisions.store import Store
from ptn_jax.labeling.model.bounds import ERROR_RATE
from ptn_jax.review import growth, proposals
from ptn_jax.review.api import Api
from tests.labelled import command, records, table
from tests.made_up import COLOURS, picture, put
from tests.reviewing import OUT, give, ids, rename, started

CERTIFICATE = OUT / "certificate.json"


@pytest.fixture
def pile(home):
    """150 images, of which the 30 that are named blue and look red are labelled wrongly."""
    for number, colour in enumerate(list(COLOURS) * 30):
        put(home / f"pile/more/{colour}_m{number}.png", picture(colour, number))
    for number in range(30):
        put(home / f"pile/more/blue_odd{number}.png", picture("red", 500 + number))


def colour_of(name):
    return Path(name).name.split("_")[0]


def answer_page(api, notices=lambda card: True, **fields):
    page, names = api.answer("page", {"count": 24, **fields}), api.session.decisions.names
    wrong = [card for card in page["cards"] if names[card["label"]] != colour_of(card["name"])]
    labels = {card["id"]: colour_of(card["name"]) for card in wrong if notices(card)}
    if not page["cards"]:
        return page
    return api.answer("answer", {"page": page["page"], "labels": labels, "wrong": []})


def finished(session, target=90):
    api = Api(session, OUT, seed=0)
    api.answer("target", {"percent": target})
    assert any(answer_page(api)["state"]["progress"]["step"] == "done" for _ in range(30))
    api.answer("save", {})
    return api


def accuracy():
    return np.mean([colour_of(path) == label for path, label in table().items()])


def test_a_careful_user_gets_a_true_certificate_of_the_very_labels(opened, pile, ptn):
    api = finished(started(opened()))
    found = json.loads(CERTIFICATE.read_text())
    assert 0.9 <= found["accuracy"] <= accuracy()
    assert found["counts"]["rows"] == 150 and found["counts"]["plants_missed"] == 0
    for share in found["classes"]:
        low, high = share["interval"]
        assert low <= {"blue": 70, "green": 40, "red": 40}[share["label"]] / 150 <= high
    assert found["claim"] in Path("out/report.html").read_text()
    assert found["claim"] in ptn("export", "--model=out", "--format=csv", "--out=all.csv")
    flags = "--format=csv", "--min_confidence=1", "--out=some.csv"
    assert "does not apply" in ptn("export", "--model=out", *flags)
    before = table()
    assert found["claim"] in ptn(*command())
    assert table() == before
    assert Api(opened(), OUT).answer("state", {})["state"]["progress"]["step"] == "done"
    for number in range(30):
        put(Path(f"pile/blue_late{number}.png"), picture("green", number))
    assert api.session.decisions.checks == 1
    ptn(*command())
    assert not CERTIFICATE.exists() or json.loads(CERTIFICATE.read_text())["accuracy"] <= accuracy()


def test_accepting_everything_proves_nothing(opened, pile):
    session = started(opened())
    api = Api(session, OUT, seed=0)
    for _ in range(12):
        assert answer_page(api, notices=lambda card: False)["missed"]
    api.answer("check", {"threshold": 0})
    listed = api.answer("list", {"list": "check", "start": 0, "count": 240})
    labels = {card["id"]: card["label"] for card in listed["cards"]}
    api.answer("judge", {"check": listed["state"]["check"]["id"], "labels": labels})
    api.answer("label", {"labels": labels})
    assert api.answer("save", {})["state"]["progress"]["claim"] is None
    assert accuracy() < 0.85 and not CERTIFICATE.exists()


def test_a_pile_that_was_accepted_whole_can_still_be_proved(opened):
    session = started(opened())
    give(session, **{stem: colour_of(stem) for stem in ids(session)})
    finished(session, target=100)
    assert json.loads(CERTIFICATE.read_text())["accuracy"] == 1


def test_plants_never_reach_the_labels_and_a_miss_cannot_be_undone(opened):
    session = started(opened())
    api, before = Api(session, OUT, seed=0), dict(session.decisions.labels)
    missed = answer_page(api, notices=lambda card: False)
    assert session.decisions.labels == before
    after = api.answer("undo", {"event": missed["event"]})["state"]["progress"]
    assert after["plantsMissed"] == len(missed["missed"])
    assert after["plantsLacking"] == 8


def test_a_rejected_image_comes_back_and_never_leaves_under_that_class(opened, ptn):
    session = started(opened())
    api = Api(session, OUT, seed=0)
    api.answer("save", {})
    api.answer("check", {"threshold": 0})
    listed = api.answer("list", {"list": "check", "start": 0, "count": 1})
    (card,), check = listed["cards"], listed["state"]["check"]["id"]
    api.answer("judge", {"check": check, "labels": {card["id"]: SKIPPED}})
    ptn("export", "--model=out", "--format=csv", "--out=killed.csv")
    api.answer("save", {})
    assert colour_of(card["name"]) not in (table()[card["name"]], table("killed.csv")[card["name"]])
    again = {own["id"]: own["label"] for own in api.answer("page", {"count": 8})["cards"]}
    assert again[card["id"]] != card["label"]


def test_all_checks_share_one_error_rate(opened):
    api = Api(started(opened()), OUT)
    for threshold in [0, 0.3] * 10:
        api.answer("check", {"threshold": threshold})
        api = Api(opened(), OUT) if threshold else api
    rates = [event["error_rate"] for event in Store(OUT).events() if event["kind"] == "check"]
    assert len(rates) == 20 and 0.049 < sum(rates) <= ERROR_RATE


def test_a_prior_that_a_name_switches_on_changes_no_checked_label(opened):
    session = started(opened(prior={"red": 8, "green": 1, "lime": 1}))
    api = Api(session, OUT)
    assert "--prior is not in use" in api.answer("check", {"threshold": 0})["state"]["notice"]
    rename(session, session.decisions.number_of("blue"), "lime")
    assert api.answer("save", {})["state"]["notice"] is None
    assert list(table().values()).count("red") == 10
    give(session, red_1="red")  # which ends the check
    state = api.answer("save", {})["state"]
    assert list(table().values()).count("red") > 15
    assert state["check"]["isStale"] and state["check"]["changed"] > 5


def test_labels_that_fall_below_the_threshold_make_the_check_stale(opened):
    factor = [1.0]

    def propose(solver, known, prior):
        found = proposals.propose(solver, known, prior)
        return found._replace(confidence=np.full(len(found.classes), 0.95 * factor[0]))

    session = started(opened(propose=propose))
    api = Api(session, OUT)
    check = api.answer("check", {"threshold": 0.9})["state"]["check"]["id"]
    cards = api.answer("list", {"list": "check", "start": 0, "count": 20})["cards"]
    judged = {"check": check, "labels": {card["id"]: card["label"] for card in cards}}
    before = api.answer("judge", judged)["state"]["check"]
    assert (before["judged"], before["isStale"]) == (20, False)
    factor[0] = 0.5
    give(session, red_0="green")
    give(session, red_0="red")
    after = api.answer("state", {})["state"]["check"]
    assert (after["isStale"], after["changed"]) == (True, 7)
    assert after["boundNow"] == pytest.approx(before["bound"] - 7 / 27)


def test_only_an_unbroken_run_of_judgements_counts(opened):
    api = Api(started(opened()), OUT)
    check = api.answer("check", {"threshold": 0})["state"]["check"]["id"]
    easy = api.answer("list", {"list": "check", "start": 1, "count": 8})["cards"]
    labels = {card["id"]: card["label"] for card in easy}
    assert api.answer("judge", {"check": check, "labels": labels})["state"]["check"]["judged"] == 0


def test_copies_of_a_wrong_image_each_count(opened, home):
    for number in range(60):
        put(home / f"pile/blue_copy{number}.png", picture("red", 77))
    finished(started(opened()), target=80)
    assert json.loads(CERTIFICATE.read_text())["counts"]["rows"] == 90
    assert records()["blue_copy0.png"]["label"] == "blue"


def test_a_failed_embedding_stays_on_the_page(opened, monkeypatch):
    class Failing:
        waiting = ("an image",)

    def fail(*_):
        raise OSError("the card was pulled")

    session, before = started(opened()), threading.active_count()
    monkeypatch.setattr(growth, "_add_part", fail)
    with growth.embedding_the_rest(Failing(), session, OUT):
        while threading.active_count() > before:
            pass
    give(session, red_1="red")
    assert "the card was pulled" in Api(session, OUT).answer("state", {})["state"]["trouble"]


def test_a_check_of_version_1_opens_and_certifies_nothing(opened):
    session = started(opened())
    contents = [content for stem, content in ids(session).items() if not stem.endswith("_0")]
    frozen = [int(session.guessed[session.row_of(content)]) for content in contents]
    check = Store(OUT).append(
        {"kind": "check", "threshold": 0, "contents": contents, "frozen": frozen}
    )
    labels, verdicts = dict(zip(contents, frozen, strict=True)), dict.fromkeys(contents, True)
    Store(OUT).append(
        {"kind": "judge", "check": check["id"], "labels": labels, "verdicts": verdicts}
    )
    state = Api(opened(), OUT).answer("save", {})["state"]
    assert (state["byPerson"], state["check"]["judged"], state["check"]["certifies"]) == (
        30,
        27,
        False,
    )
    assert state["progress"]["claim"] is None and not CERTIFICATE.exists()


@pytest.mark.parametrize("target", ["0.95", "101", "high", "nan"])
def test_a_bad_target_is_named(ptn, home, target):
    assert "--target must be" in ptn(
        "review", "--unlabeled=pile", "--out=o", f"--target={target}", fails=True
    )
