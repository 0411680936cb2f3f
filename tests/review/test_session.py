"""These tests cover a review's logic, with no server."""

import contextlib
import os
import sqlite3
from pathlib import Path

import pytest

from ptn_jax import InputError
from ptn_jax.labeling.decisions.events import NONE_OF_THESE, SKIPPED
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.methods.adaptive import thresholds
from ptn_jax.numerics.compact import CompactPoints
from ptn_jax.review import browsing
from ptn_jax.review.api import Api
from tests.labelled import assert_right, command, records, table
from tests.made_up import picture, put
from tests.reviewing import OUT, counts, give, ids, rename, started, undo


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


def test_adding_a_class_that_exists_leaves_no_step_to_undo(opened):
    api = Api(started(opened()), OUT)
    for _ in range(2):
        api.answer("add", {"name": "grey"})
    assert api.answer("undo", {})["said"] == "Took back the new class grey."
    assert "grey" not in counts(api.session)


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
    session.hash_pixels()
    before = RunRecord(OUT).events()
    ptn(*command())
    assert (table()["1/red_1.png"], table()["1/green_1.png"]) == ("blue", "lime")
    assert RunRecord(OUT).events() == before


def test_a_store_that_is_foreign_damaged_or_newer_is_left_alone(tmp_path):
    store, path = RunRecord(tmp_path), tmp_path / "review.sqlite"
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


def test_a_pile_in_compact_points_is_browsed_like_any_other(opened, monkeypatch):
    for name, value in {"LARGE_PILE": 25, "MOST_IN_FLOAT32": 25}.items():
        monkeypatch.setattr(thresholds, name, value)
    session = started(opened())
    assert isinstance(session.solver.geometries[0].points, CompactPoints)
    alike = browsing.similar(session, ids(session)["red_3"], 5)
    assert all("red" in session.workload.table.pictures[row].name for row in alike)
    assert len(browsing.typical(session, 0, 5, leaving_out=None)) == 1
    assert set(counts(session).values()) == {10}
