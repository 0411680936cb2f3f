"""The certificate of a real folder: what it is about, and what happens to it afterwards."""

import csv
import html
import json
import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ptn_jax.certify.bounds import ERROR_RATE
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.review import growth, guide
from ptn_jax.review.api import Api
from tests.labelled import command, records, table
from tests.made_up import COLOURS, picture, put
from tests.reviewing import OUT, give, ids, rename, started

CERTIFICATE = OUT / "certificate.json"
AUDIT = "label", "--out=out", "--encoder=encoder", "--image_size=16"


@pytest.fixture
def pile(home):
    """150 images, of which the 30 that are named blue and look red are labelled wrongly."""
    for number, colour in enumerate(list(COLOURS) * 30):
        put(home / f"pile/more/{colour}_m{number}.png", picture(colour, number))
    for number in range(30):
        put(home / f"pile/more/blue_odd{number}.png", picture("red", 500 + number))


def colour_of(name):
    return Path(name).name.split("_")[0]


def truth_of(session, card):
    return colour_of(session.workload.table.pictures[session.row_of(card["id"])].name)


def answer_page(api, **fields):
    page = api.answer("page", {"count": 24, **fields})
    labels = {card["id"]: truth_of(api.session, card) for card in page["cards"]}
    return api.answer("answer", {"page": page["page"], "labels": labels}) if labels else page


def certificate():
    return json.loads(CERTIFICATE.read_text())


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
    written = json.loads(CERTIFICATE.read_text())
    assert 0.9 <= written["accuracy"] <= accuracy()
    assert written["counts"]["rows"] == 150
    assert "labels agree with a reviewer's blind answers, with 95% confidence" in written["claim"]
    for share in written["classes"]:
        low, high = share["interval"]
        assert low <= {"blue": 70, "green": 40, "red": 40}[share["label"]] / 150 <= high
    assert written["claim"] in html.unescape(Path("out/report.html").read_text())
    assert written["claim"] in ptn("export", "--model=out", "--format=csv", "--out=all.csv")
    flags = "--format=csv", "--min_confidence=1", "--out=some.csv"
    assert "does not apply" in ptn("export", "--model=out", *flags)
    before = table()
    assert written["claim"] in ptn(*command())
    assert table() == before
    assert Api(opened(), OUT).answer("state", {})["state"]["progress"]["step"] == "done"
    for number in range(30):
        put(Path(f"pile/blue_late{number}.png"), picture("green", number))
    assert len(api.session.decisions.checks) == written["checks"]
    assert "30 files have been added. To prove 90% takes a new check" in ptn(*command())
    assert certificate()["accuracy"] <= min(accuracy(), written["accuracy"] * 150 / 180 + 1e-3)


def test_a_finished_proof_outlasts_another_check_and_a_higher_target(opened, pile):
    api = finished(started(opened()))
    before, labels = certificate(), table()
    api.answer("check", {})
    api.answer("page", {"count": 24, "step": "check"})
    api.answer("target", {"percent": 100})
    api.answer("save", {})
    assert (certificate()["claim"], table()) == (before["claim"], labels)


def test_removing_files_costs_only_what_they_could_have_added(opened, pile, ptn):
    finished(started(opened()))
    most_wrong = certificate()["counts"]["most_wrong"]
    for number in range(3, 27, 3):
        os.remove(f"pile/more/red_m{number}.png")
    assert "8 files have been removed" in ptn(*command())
    assert certificate()["counts"]["most_wrong"] <= most_wrong
    progress = Api(opened(), OUT).answer("state", {})["state"]["progress"]
    assert "8 files have been removed" in progress["changes"] and progress["remaining"] < 20


def test_a_certificate_of_other_labels_is_moved_and_not_deleted(opened, pile, ptn, home):
    finished(started(opened()))
    text = CERTIFICATE.read_text()
    for seed in range(4):
        put(home / f"later/red_{seed}.png", picture("red", 7001 + seed))
    assert "shares no image" in ptn(*command(unlabeled="later"), fails=True)
    assert CERTIFICATE.read_text() == text
    decided = next(path for path, row in records().items() if row["decided_by"] == "person")
    Image.open(Path("pile", decided)).save("later/edited.bmp")
    assert "has moved to" in ptn(*command(unlabeled="later"))
    assert [path.read_text() for path in OUT.rglob("*certificate.json")] == [text]
    assert not CERTIFICATE.exists()


def test_renaming_classes_in_a_spreadsheet_is_a_rename(opened, pile, ptn):
    finished(started(opened()))
    before, deciders = certificate(), {path: r["decided_by"] for path, r in records().items()}
    head, *rows = csv.reader(Path("out/labels.csv").read_text().splitlines())
    names = {"red": "Red", "green": "lime", "blue": "blue"}
    with open("copy.csv", "w", newline="") as file:
        csv.writer(file).writerows([head, *([path, names[c], *rest] for path, c, *rest in rows)])
    for _ in range(2):
        ptn(*command(labeled="copy.csv"))
        assert table() == {path: names[label] for path, label, *_ in rows}
        assert {path: r["decided_by"] for path, r in records().items()} == deciders
        assert certificate()["claim"] == before["claim"]


def test_labels_that_are_given_back_as_examples_prove_nothing(opened, pile, ptn):
    started(opened()).save(OUT)
    ptn("export", "--model=out", "--format=folders", "--out=sorted")
    ptn(*command(labeled="sorted"))
    assert accuracy() < 0.85 and not CERTIFICATE.exists()


@pytest.fixture
def dataset(home):
    """90 images in class folders, of which six are in the wrong one."""
    for number, colour in enumerate(list(COLOURS) * 30):
        folder = list(COLOURS)[(number + (number % 16 == 0)) % 3]
        put(home / f"dataset/{folder}/{colour}_{number}.png", picture(colour, number))
    images = Path("dataset").glob("*/*")
    return {f"{p.parent.name}/{p.name}" for p in images if colour_of(p) != p.parent.name}


def suspects():
    return list(csv.DictReader(Path("out/suspects.csv").read_text().splitlines()))


def test_the_wrong_labels_of_a_data_set_are_ranked_first(dataset, ptn):
    assert "Labels that look wrong: 6" in ptn(*AUDIT, "--labeled=dataset")
    assert {row["path"] for row in suspects()} == dataset
    assert all(row["likelier"] == colour_of(row["path"]) for row in suspects())
    chances = [row["chance_of_label"] for row in suspects()]
    assert chances == sorted(chances)
    assert all(path.startswith(label) for path, label in table().items())  # nothing is changed

    rows = [f"dataset/{path},{label}\n" for path, label in table().items()]
    Path("table.csv").write_text("path,label\n" + "".join(rows))
    ptn(*AUDIT, "--labeled=table.csv")
    assert {row["path"] for row in suspects()} == dataset
    ptn("export", "--model=out", "--format=folders", "--out=sorted")
    assert len(list(Path("sorted").glob("*/*"))) == 90

    edited = Path("out/suspects.csv").read_text().replace(".png,red", ".png,blue", 1)
    Path("out/suspects.csv").write_text(edited)
    assert "suspects.csv" in ptn(*AUDIT, "--labeled=dataset", fails=True)


def test_a_review_of_a_data_set_shows_the_suspects_and_then_checks_every_label(dataset, opened):
    api = Api(opened(Path("dataset"), piles=[]), OUT, seed=0)
    page = api.answer("page", {"count": 8})
    assert page["state"]["progress"]["claim"] is None
    doubted = {card["name"]: card["likelier"] for card in page["cards"] if "likelier" in card}
    names = api.session.decisions.names
    assert {name: names[n] for name, n in doubted.items()} == {n: colour_of(n) for n in dataset}
    finished(api.session, target=95)
    assert accuracy() == 1 and certificate()["counts"]["frozen"] == 90 and not suspects()
    assert "corrected 6 of" in api.answer("state", {})["state"]["progress"]["corrections"]


def test_an_audit_takes_corrections_and_is_never_replaced_by_a_few_rows(dataset, opened, ptn):
    session = opened(Path("dataset"), piles=[])
    give(session, red_3="red")
    session.save(OUT)
    Path("few.csv").write_text(
        "path,label\ndataset/red/red_3.png,red\ndataset/blue/blue_2.png,blue"
    )
    assert "an edited copy of" in ptn(*AUDIT, "--labeled=few.csv", fails=True)
    copy = Path("out/labels.csv").read_text().replace("red/red_6.png,red", "red/red_6.png,green")
    Path("copy.csv").write_text(copy)
    assert "1 changed row" in ptn(*AUDIT, "--labeled=copy.csv")
    os.rename("dataset/red/red_3.png", "dataset/blue/red_3.png")
    ptn(*AUDIT, "--labeled=dataset")
    assert (len(table()), table()["red/red_6.png"], table()["blue/red_3.png"]) == (
        90,
        "green",
        "blue",
    )


def test_a_forgotten_pile_does_not_replace_its_labels(ptn, home):
    ptn(*command())
    assert "Give their pile as --unlabeled" in ptn(*AUDIT, "--labeled=examples", fails=True)
    assert len(table()) == 30


def test_copies_with_two_labels_do_not_stop_an_audit(dataset, ptn):
    shutil.copy("dataset/red/red_3.png", "dataset/blue/again.png")
    assert "blue/again.png (blue) and red/red_3.png (red)" in ptn(*AUDIT, "--labeled=dataset")
    assert {"blue/again.png", "red/red_3.png"} <= {row["path"] for row in suspects()}


def test_a_pile_that_was_accepted_whole_can_still_be_proved(opened):
    session = started(opened())
    give(session, **{stem: colour_of(stem) for stem in ids(session)})
    finished(session, target=100)
    assert json.loads(CERTIFICATE.read_text())["accuracy"] == 1


def test_a_rejected_image_comes_back_and_never_leaves_under_that_class(
    opened, pile, ptn, monkeypatch
):
    api = Api(started(opened()), OUT, seed=0)
    api.answer("save", {})
    with monkeypatch.context() as patch:  # on so easy a pile, the guide would start with a check
        rows = np.flatnonzero(~api.session.known.by_person)
        patch.setattr(guide, "plan", lambda session: guide.NextStep("label", 8, to_label=rows))
        page = api.answer("page", {"count": 8})
    card = page["cards"][0]
    refused = api.session.decisions.names[card["label"]]
    api.answer("answer", {"page": page["page"], "labels": {}, "wrong": [card["id"]]})
    ptn("export", "--model=out", "--format=csv", "--out=killed.csv")
    api.answer("save", {})
    assert refused not in (table()[card["name"]], table("killed.csv")[card["name"]])
    again = {shown["id"]: shown["label"] for shown in api.answer("page", {"count": 8})["cards"]}
    assert again[card["id"]] != card["label"]


def test_answers_that_could_still_be_taken_back_outlive_a_kill(opened, ptn):
    api = Api(started(opened()), OUT)
    api.answer("save", {})
    api.answer("check", {})
    page = api.answer("page", {"count": 8, "step": "check"})
    api.answer("hold", {"page": page["page"], "labels": {page["cards"][0]["id"]: -2}})
    ptn("export", "--model=out", "--format=csv", "--out=killed.csv")
    ptn(*command())
    assert list(table().values()).count("") == list(table("killed.csv").values()).count("") == 1


def test_all_checks_share_one_error_rate(opened):
    api = Api(started(opened()), OUT)
    for number in range(20):
        api.answer("check", {})
        api = Api(opened(), OUT) if number % 4 else api
    rates = [event["error_rate"] for event in RunRecord(OUT).events() if event["kind"] == "check"]
    assert len(rates) == 20 and 0.049 < sum(rates) <= ERROR_RATE


def test_a_prior_that_a_name_switches_on_changes_no_checked_label(opened):
    api = finished(started(opened(prior={"red": 8, "green": 1, "lime": 1})), target=50)
    assert "--prior is not in use" in api.answer("state", {})["state"]["notice"]
    rename(api.session, api.session.decisions.number_of("blue"), "lime")
    assert api.answer("save", {})["state"]["notice"] is None
    assert list(table().values()).count("red") == 10 and certificate()["reaches_target"]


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
    with growth.embedding_the_rest(Failing(), session):
        while threading.active_count() > before:
            pass
    give(session, red_1="red")
    assert "the card was pulled" in Api(session, OUT).answer("state", {})["state"]["trouble"]


@pytest.mark.parametrize("target", ["0.95", "101", "high", "nan"])
def test_a_bad_target_is_named(ptn, home, target):
    assert "--target must be" in ptn(
        "review", "--unlabeled=pile", "--out=o", f"--target={target}", fails=True
    )
