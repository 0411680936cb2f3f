"""A run has one record, which its flags must agree with and its files follow."""

import json
import os
import shutil
from pathlib import Path

import pytest

from ptn_jax.labeling.run_folder import saved_model
from ptn_jax.labeling.run_folder.record import RunRecord
from tests import tiny_siglip
from tests.labelled import assert_right, command, records, table


def test_a_flag_that_contradicts_the_record_is_refused(ptn, home):
    tiny_siglip.save(home / "other")
    ptn(*command(), "--prior=red=1,green=1,blue=0")
    before = Path("out/model/model.npz").read_bytes()
    for flag in ("--encoder=other", "--image_size=12", "--prior=uniform"):
        said = ptn(*command(), flag, fails=True)
        assert f"{flag} contradicts" in said and "--change_settings" in said
    assert Path("out/model/model.npz").read_bytes() == before
    assert "keeps its --prior=red=1,green=1,blue=0" in ptn(*command()[:-2])
    assert "blue" not in table().values()
    ptn(*command(), "--image_size=12", "--change_settings")
    assert_right(table())
    assert RunRecord(Path("out")).settings().image_size == 12


def test_missing_files_are_derived_again_and_json_may_be_spaced_otherwise(ptn, home):
    ptn(*command())
    written = {path: path.read_bytes() for path in Path("out").glob("[lr]*[vl]")}
    assert len(written) == 3
    for path in written:
        path.unlink()
    ptn("export", "--model=out", "--format=csv", "--out=all.csv")
    assert {path: path.read_bytes() for path in written} == written
    compact = (json.dumps(r, separators=(",", ":"), sort_keys=True) for r in records().values())
    Path("out/labels.jsonl").write_text("\n".join(compact))
    os.remove("out/review.sqlite")
    ptn("export", "--model=out", "--format=csv", "--out=again.csv")
    assert table("again.csv") == table("all.csv")
    ptn(*command())


@pytest.mark.parametrize("renames", range(1, 9))
def test_the_next_start_finishes_a_run_that_was_stopped_between_renames(
    ptn, home, monkeypatch, renames
):
    ptn(*command())
    os.rename("examples/red", "examples/crimson")
    replace, done = Path.replace, []

    def stopping(path, target):
        done.append(target)
        if len(done) == renames:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", stopping)
        ptn(*command(), fails=True)
    ptn("predict", "--model=out", "--images=pile", "--out=new.csv")
    assert table() == table("new.csv") == {path: r["label"] for path, r in records().items()}
    assert set(saved_model.load(Path("out")).classes) == set(table().values())
    ptn(*command())
    assert "crimson" in table().values() and os.listdir("out/model") == ["model.npz"]


def test_a_search_and_replace_in_a_copy_renames_a_class_or_is_warned_of(ptn, home):
    ptn(*command())
    Path("copy.csv").write_text(Path("out/labels.csv").read_text().replace(",red", ",crimson"))
    ptn(*command(labeled="copy.csv"))
    assert {r["decided_by"] for r in records().values()} == {"model"}
    assert table()["0/red_0.png"] == "crimson"
    shutil.copy("out/labels.csv", "merged.csv")
    Path("merged.csv").write_text(Path("merged.csv").read_text().replace(",green", ",blue"))
    assert "never has 'green'" in ptn(*command(labeled="merged.csv"))
