"""A review's logic, with no server."""

import contextlib
import json
import os
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import hypergeom

from ptn_jax import InputError
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders.loading import open_encoder
from ptn_jax.labeling.decisions.events import NONE_OF_THESE, SKIPPED
from ptn_jax.labeling.decisions.store import Store
from ptn_jax.labeling.inputs import labeled_files, workload
from ptn_jax.labeling.inputs.feature_cache import FeatureCache
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.review import browsing, checking
from ptn_jax.review.api import Api
from ptn_jax.review.bounds import lower_bound
from ptn_jax.review.session import Session
from tests.labelled import assert_right, command, records, table
from tests.made_up import COLOURS, picture, put

OUT = Path("out")


@pytest.fixture
def opened(home):
    with contextlib.ExitStack() as stack:

        def session(labeled=None):
            OUT.mkdir(exist_ok=True)
            inputs = workload.list_inputs(labeled, Path("pile"), labeled_files.Layout())
            cache = stack.enter_context(contextlib.closing(FeatureCache()))
            work = workload.embed(
                inputs, open_encoder("encoder", None, 16), Rendering(), cache, None
            )
            return stack.enter_context(
                contextlib.closing(Session(work, Solver(work.augmented), Store(OUT)))
            )

        yield session


def ids(session):
    """By the file's stem."""
    names = (Path(own.name).stem for own in session.workload.table.pictures)
    return dict(zip(names, session.contents, strict=True))


def give(session, **labels):
    event = session.label({ids(session)[stem]: label for stem, label in labels.items()})
    session.wait()
    return event


def rename(session, number, name):
    return Api(session, OUT).answer("rename", {"class": number, "name": name})["event"]


def undo(session, event):
    Api(session, OUT).answer("undo", {"event": event})


def counts(session):
    return {own["name"]: own["count"] for own in browsing.overview(session)["classes"]}


def started(session):
    give(session, **{f"{colour}_0": colour for colour in COLOURS})
    return session


def test_groups_show_every_colour_and_three_names_label_the_pile(opened):
    session = opened()
    groups = [
        {card["name"][2:5] for card in browsing.cards(session, rows)}
        for rows in browsing.groups(session, 0, 3)
    ]
    assert sorted(groups, key=min) == [{"blu"}, {"gre"}, {"red"}]
    started(session).save(OUT)
    assert_right(table())
    assert sum(record["decided_by"] == "person" for record in records().values()) == 3


def test_renaming_merging_and_undoing(opened):
    session = started(opened())
    rename(session, 0, "zed")
    merge = rename(session, 1, "blue")
    session.wait()
    assert counts(session) == {"zed": 10, "blue": 20}
    give(session, green_1=1)  # from a tab that still knows the old class
    undo(session, merge)
    undo(session, give(session, red_1="typo"))
    session.wait()
    assert counts(session) == counts(opened()) == {"zed": 10, "green": 10, "blue": 10}
    rename(session, 0, "a")  # which changes the order of the model's columns
    session.save(OUT)
    assert {label for path, label in table().items() if "red" in path} == {"a"}


def test_decisions_follow_images_that_move_and_wait_for_those_that_go(opened, home):
    give(started(opened()), red_1="odd", red_2=NONE_OF_THESE, red_3=SKIPPED)
    os.rename("pile/1/red_1.png", "away.png")
    os.rename("pile/0/red_2.png", "pile/moved.png")
    put(home / "pile/blue_new.png", picture("blue", 50))
    opened().save(OUT)
    assert (table()["moved.png"], table()["1/red_3.png"], table()["blue_new.png"]) == (
        "",
        "red",
        "blue",
    )
    os.rename("away.png", "pile/back.png")
    opened().save(OUT)
    assert table()["back.png"] == "odd"


def test_label_keeps_a_reviews_decisions_and_names(ptn, opened):
    session = opened(Path("examples"))
    give(session, red_1="blue")
    rename(session, session.decisions.number_of("green"), "lime")
    before = Store(OUT).events()
    ptn(*command())
    assert (table()["1/red_1.png"], table()["1/green_1.png"]) == ("blue", "lime")
    assert Store(OUT).events() == before


def judge(session, count, wrong=0):
    drawn = checking.next_rows(session, count)
    choices = [
        (session.contents[row], SKIPPED if place < wrong else label)
        for place, (row, label) in enumerate(drawn)
    ]
    return checking.judge(session, session.decisions.check.id, dict(choices))


def test_a_check_freezes_the_labels_and_says_when_it_is_stale(opened):
    session = started(opened())
    checking.start(session, 0, np.random.default_rng(0))
    rounds = session.rounds
    judge(session, 12, wrong=1)
    undo(session, judge(session, 5, wrong=5))
    ((row, label),) = checking.next_rows(session, 1)
    checking.judge(session, session.decisions.check.id, {session.contents[row]: (label + 1) % 3})
    found = checking.status(session)
    assert (found["population"], found["judged"], found["right"]) == (27, 13, 11)
    assert found["bound"] == lower_bound(11, 2, 27)
    assert (found["isStale"], session.rounds) == (False, rounds)
    assert checking.status(opened()) == found
    ((row, label),) = checking.next_rows(session, 1)
    session.label({session.contents[row]: (label + 1) % 3})
    session.wait()
    assert checking.status(session)["isStale"]


def test_only_an_unbroken_run_of_judgements_counts(opened):
    session = started(opened())
    checking.start(session, 0, np.random.default_rng(0))
    easy = [(session.contents[row], label) for row, label in checking.next_rows(session, 9)[1:]]
    checking.judge(session, session.decisions.check.id, dict(easy))
    assert checking.status(session)["judged"] == 0


@pytest.mark.parametrize(("population", "right"), [(60, 54), (200, 100), (3000, 2850)])
def test_the_bound_holds_for_a_user_who_stops_at_the_best_moment(population, right):
    """Exactly: the chance of every path that has not yet crossed the truth is carried along."""
    chances, crossed = {0: 1.0}, 0.0
    for judged in range(min(population, 120)):
        following = {}
        for wrong, chance in chances.items():
            fails = (population - right - wrong) / (population - judged)
            for count, own in ((wrong, 1 - fails), (wrong + 1, fails)):
                following[count] = following.get(count, 0) + chance * own
        chances = {wrong: chance for wrong, chance in following.items() if chance > 0}
        for wrong in sorted(chances):
            if lower_bound(judged + 1 - wrong, wrong, population) <= right / population:
                break
            crossed += chances.pop(wrong)
    assert 0.002 < crossed <= 0.05


def test_the_bound_is_near_the_one_for_a_fixed_sample_and_ends_at_the_truth():
    fixed = next(k for k in range(10_000) if hypergeom.sf(189, 10_000, k, 200) > 0.05) / 10_000
    assert fixed - 0.025 < lower_bound(190, 10, 10_000) < fixed
    assert (lower_bound(0, 0, 50), lower_bound(45, 5, 50)) == (0, 0.9)


def test_a_store_that_is_foreign_damaged_or_newer_is_left_alone(tmp_path):
    store, path = Store(tmp_path), tmp_path / "review.sqlite"
    store.append({"kind": "release"})
    for change, message in [
        ("user_version = 99", "newer"),
        ("application_id = 1", "not a review's"),
        ("", "can't be read"),
    ]:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.execute(f"PRAGMA {change or 'user_version'}")
        before = put(path, path.read_bytes() if change else b"rubbish" * 99).read_bytes()
        with pytest.raises(InputError, match=message):
            store.events()
        assert path.read_bytes() == before


def test_exports(ptn, opened, home):
    put(home / "pile/again/red_0.png", picture("red", 70))
    session = opened()
    give(session, red_1="../x", green_0="CON", blue_0="a/b", blue_1="A_B", blue_2=NONE_OF_THESE)
    session.save(OUT)
    give(session, green_1="=late")  # and the review is killed before it saves again
    before = {path: path.read_bytes() for path in home.glob("pile/*/*")}
    ptn("export", "--model=out", "--format=folders", "--out=sorted")
    assert sorted(os.listdir("sorted")) == [
        "=late",
        "A_B",
        "_._x",
        "_CON",
        "_none of these",
        "a_b (2)",
    ]
    assert sorted(path.read_bytes() for path in home.glob("sorted/*/*")) == sorted(before.values())
    assert "exists" in ptn("export", "--model=out", "--format=folders", "--out=sorted", fails=True)
    ptn("export", "--model=out", "--format=folders", "--link", "--min_confidence=1", "--out=links")
    assert Path("links/=late/green_1.png").readlink() == home / "pile/1/green_1.png"
    assert {path: path.read_bytes() for path in home.glob("pile/*/*")} == before
    for _ in range(2):
        ptn("export", "--model=out", "--format=csv", "--out=all.csv")
        ptn("export", "--model=out", "--format=label-studio", "--out=tasks.json")
    assert "1/green_1.png,'=late,1.0000,person" in Path("all.csv").read_text()
    task = json.loads(Path("tasks.json").read_text())[0]
    assert task["data"]["image"] == "/data/local-files/?d=pile/0/blue_0.png"
    assert task["predictions"][0]["result"] == [
        {
            "from_name": "choice",
            "to_name": "image",
            "type": "choices",
            "value": {"choices": ["a/b"]},
        }
    ]
    shutil.copy("pile/0/red_2.png", "pile/0/blue_4.png")
    assert "has changed" in ptn(
        "export", "--model=out", "--format=folders", "--out=new", fails=True
    )
    assert not Path("new").exists()
