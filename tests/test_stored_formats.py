"""Files that earlier releases wrote must still open, whole. Never change those in stored/.

A new format version gets a new folder beside them. Their weights are made up, not trained.
"""

import contextlib
import json
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ptn_jax import InputError
from ptn_jax.data import feature_files
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders import checkpoints
from ptn_jax.labeling.decisions.events import replay
from ptn_jax.labeling.model.predictor import Predictor
from ptn_jax.labeling.run_folder import earlier_labels, saved_model
from ptn_jax.labeling.run_folder.record import RunRecord
from tests import boxed
from tests.labelled import table


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "stored/1", tmp_path / "1"))


@pytest.mark.parametrize("stage", ["pretrain", "transfer"])
def test_checkpoints_give_the_features_that_they_gave(ptn, stage):
    ptn("embed", f"--encoder={stage}", "--data=images", "--out=again.npz")
    then, now = (feature_files.read(Path(name)) for name in (f"{stage}.npz", "again.npz"))
    np.testing.assert_allclose(now.values, then.values, atol=1e-3 * abs(then.values).max())
    assert then.class_names == now.class_names == ("blue", "red")
    assert checkpoints.latest(Path(stage)).state.keys() == {"params", "batch_stats", "momentum"}


def test_the_saved_model_gives_the_labels_that_it_gave(ptn):
    ptn("predict", "--model=labels", "--images=images", "--out=again.csv")
    then = [json.loads(line) for line in Path("labels/labels.jsonl").read_text().splitlines()]
    now = [line.split(",")[:2] for line in Path("again.csv").read_text().splitlines()[1:]]
    assert now == [[record["path"], record["label"]] for record in then]


def test_results_keep_their_fields(ptn):
    flags = "--ways=2", "--queries=1", "--episodes=2", "--method=simpleshot"
    ptn("evaluate", "--features=transfer.npz", *flags, "--out=again.json")
    then, now = (json.loads(Path(name).read_text()) for name in ("results.json", "again.json"))
    assert then["settings"].keys() <= now["settings"].keys()
    assert (
        then["methods"]["simpleshot"]["per_episode"] == now["methods"]["simpleshot"]["per_episode"]
    )


def test_a_prepared_set_has_its_images(monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", "tfds")
    assert open_splits("tfds:tiny")["train"].fingerprint == open_splits("images")["all"].fingerprint


def test_later_versions_are_refused_by_name():
    path = next(Path("transfer").rglob("checkpoint.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    np.savez("later.npz", version=99)
    for read, path in [
        (checkpoints.latest, "transfer"),
        (feature_files.read, "later.npz"),
        (saved_model.load, "later.npz"),
    ]:
        with pytest.raises(InputError, match="newer ptn-jax"):
            read(Path(path))


def test_the_saved_model_still_crops_and_gives_the_confidence_that_it_gave(ptn):
    ptn("predict", "--model=labels", "--images=odd_images", "--out=again.csv")
    then, now = (np.loadtxt(name, str, delimiter=",") for name in ("odd.csv", "again.csv"))
    np.testing.assert_array_equal(now[:, :2], then[:, :2])
    np.testing.assert_allclose(now[1:, 2].astype(float), then[1:, 2].astype(float), atol=2e-3)


def test_a_run_that_was_stopped_halfway_resumes_with_its_momentum(ptn):
    settings = {"epochs": 6, "max_steps": 0, "learning_rate": 0.05, "weight_decay": 0.01}
    flags = [f"--config.transfer.{name}={value}" for name, value in settings.items()]
    flags += ["--config.transfer.batch_size=4", "--encoder=transfer", "--data=images"]
    assert "Resuming from step 3 of 6" in ptn("transfer", *flags, "--workdir=halfway")
    ptn("embed", "--encoder=halfway", "--data=images", "--out=again.npz")
    then, now = (np.load(name)["features"] for name in ("halfway_finished.npz", "again.npz"))
    np.testing.assert_allclose(now, then, atol=1e-4 * abs(then).max())


def test_a_run_of_muon_that_was_stopped_resumes_with_its_momentum(ptn):
    stored = Path(__file__).parent / "stored/3"
    shutil.copytree(stored / "muon", "muon")
    settings = {"optimizer": "muon", "batch_size": 4, "epochs": 4, "learning_rate": 0.05}
    flags = [f"--config.pretrain.{name}={value}" for name, value in settings.items()]
    flags += ["--config=digits", "--config.network.width=1", "--data=images"]
    assert "Resuming from step 3 of 4" in ptn("pretrain", *flags, "--workdir=muon")
    ptn("embed", "--encoder=muon", "--data=images", "--out=again.npz")
    then, now = (np.load(path)["features"] for path in (stored / "muon_finished.npz", "again.npz"))
    np.testing.assert_allclose(now, then, atol=1e-3 * abs(then).max())


def test_labels_are_exported_and_may_be_replaced(ptn):
    ptn("export", "--model=labels", "--format=folders", "--images=images", "--out=sorted")
    assert len(list(Path("sorted").glob("*/*.png"))) == 4
    ptn("label", "--labeled=images", "--unlabeled=images", "--encoder=transfer", "--out=labels")


def first_columns(path):
    return [line.split(",")[:4] for line in Path(path).read_text().splitlines()]


def test_version_2_of_the_labels_and_the_model_and_a_review(ptn):
    shutil.copytree(Path(__file__).parent / "stored/2", "2")
    ptn("predict", "--model=2/labels", "--images=odd_images", "--out=again.csv")
    then, now = (np.loadtxt(name, str, delimiter=",") for name in ("2/odd.csv", "again.csv"))
    np.testing.assert_array_equal(now[:, :2], then[:, :2])
    np.testing.assert_allclose(now[1:, 2].astype(float), then[1:, 2].astype(float), atol=2e-4)
    ptn("export", "--model=2/labels", "--format=csv", "--out=exported.csv")
    assert first_columns("exported.csv") == first_columns("2/labels/labels.csv")
    decisions = replay(RunRecord(Path("2/labels")).events())
    assert sorted(decisions.names.values()) == ["blue", "crimson"]
    assert (len(decisions.labels), decisions.checks) == (3, [])
    assert feature_files.read(Path("2/views.npz")).values.shape == (4, 16)


def stored_events(name):
    with contextlib.closing(sqlite3.connect("3/labels/review.sqlite")) as database:
        return database.execute(f"SELECT * FROM {name}").fetchall()


KILL_IN_THE_MIGRATION = """
import os, sys, pathlib
from ptn_jax.labeling.run_folder import record
fill = record._set_labels
record._set_labels = lambda *arguments: (fill(*arguments), os._exit(9))
record.RunRecord(pathlib.Path(sys.argv[1])).migrate()
"""


@pytest.mark.parametrize("version", "123")
def test_a_migration_that_is_killed_half_way_loses_nothing(version):
    folder = shutil.copytree(Path(__file__).parent / f"stored/{version}/labels", Path("killed"))

    def content():
        run = RunRecord(folder)
        return run.events(), run.settings(), run.delivered(), [*run.items(with_probabilities=True)]

    before, lines = content(), (folder / "labels.jsonl").read_text().splitlines()
    assert [item[:2] for item in before[-1]] == [
        (r["path"], r["label"]) for r in map(json.loads, lines)
    ]
    assert subprocess.run([sys.executable, "-c", KILL_IN_THE_MIGRATION, folder]).returncode == 9
    assert content() == before and not RunRecord(folder).is_on_disk()
    RunRecord(folder).migrate()
    (folder / "labels.jsonl").unlink()
    assert content() == before


def test_a_copy_from_before_the_column_original_label_is_corrected_twice(ptn):
    shutil.copytree(Path(__file__).parent / "stored/3", "3")
    header, *rows = first_columns("3/labels/labels.csv")
    by_person = {row[0] for row in rows if row[3] == "person"}
    for changed in [row for row in rows if row[3] == "model"][:2] or rows[:2]:
        changed[1] = "odd"
        by_person.add(changed[0])
        Path("copy.csv").write_text("".join(",".join(row) + "\n" for row in [header, *rows]))
        ptn("label", "--labeled=copy.csv", "--unlabeled=3/pile.zip", "--out=3/labels")
        assert table("3/labels/labels.csv")[changed[0]] == "odd"
        assert {
            row[0] for row in first_columns("3/labels/labels.csv") if row[3] == "person"
        } <= by_person


def test_a_model_of_version_2_solves_new_images_as_it_did():
    stored = np.load(Path(__file__).parent / "stored/3/solved_again.npz")
    recipe = saved_model.load(Path(__file__).parent / "stored/3/labels").recipe
    model = Predictor(*(stored[name] for name in Predictor._fields))
    predicted, _ = model.predict_together([stored["new"][:, None]], recipe)
    np.testing.assert_allclose(predicted, stored["predicted"], atol=2e-3)


def test_a_model_of_version_3_gives_the_labels_that_it_gave(ptn):
    stored = Path(__file__).parent / "stored"
    ptn("predict", f"--model={stored}/4/labels", f"--images={stored}/3/pile.zip", "--out=again.csv")
    assert table("again.csv") == table(stored / "4/labels/labels.csv")


def test_a_blind_certificate_is_derived_again_from_its_review(ptn):
    shutil.copytree(Path(__file__).parent / "stored/4", "4")
    shutil.copy(Path(__file__).parent / "stored/3/pile.zip", "pile.zip")
    certificate = json.loads(Path("4/labels/certificate.json").read_text())
    assert certificate["claim"] in ptn("export", "--model=4/labels", "--format=csv", "--out=a.csv")
    Path("4/labels/certificate.json").unlink()
    ptn("label", "--labeled=images", "--unlabeled=pile.zip", "--encoder=transfer", "--out=4/labels")
    assert json.loads(Path("4/labels/certificate.json").read_text()) == certificate


def test_a_certified_review_of_boxes(ptn):
    shutil.copytree(Path(__file__).parent / "stored/4", "4")
    then = {name: Path("4/boxes", name).read_bytes() for name in ("labels.csv", "certificate.json")}
    claim = json.loads(then["certificate.json"])["claim"]
    assert claim in ptn("export", "--model=4/boxes", "--format=csv", "--out=exported.csv")
    assert Path("exported.csv").read_bytes() == then["labels.csv"]
    pile = "4/scenes.zip", "--boxes=4/detections.json"
    ptn("predict", "--model=4/boxes", "--images", *pile, "--out=again.csv")
    assert boxed.labelled("again.csv") == boxed.labelled("exported.csv")
    assert claim in ptn("label", "--labeled=images", "--unlabeled", *pile, "--out=4/boxes")
    assert boxed.labelled("4/boxes/labels.csv", "decided_by") == boxed.labelled(
        "exported.csv", "decided_by"
    )


def test_a_checkpoint_of_version_3_knows_what_it_has_learnt_from(ptn):
    stored = Path(__file__).parent / "stored/4"
    ptn("embed", f"--encoder={stored}/transfer", "--data=images", "--out=again.npz")
    then, now = (feature_files.read(path) for path in (stored / "transfer.npz", Path("again.npz")))
    np.testing.assert_allclose(now.values, then.values, atol=1e-3 * abs(then.values).max())
    assert now.exposure.tolist() == then.exposure.tolist() and now.exposure.all()


def test_a_certified_review_and_a_checkpoint_of_adam(ptn):
    shutil.copytree(Path(__file__).parent / "stored/3", "3")
    claim = json.loads(Path("3/labels/certificate.json").read_text())["claim"]
    assert claim in ptn("export", "--model=3/labels", "--format=csv", "--out=exported.csv")
    assert first_columns("exported.csv") == first_columns("3/labels/labels.csv")
    decisions = replay(RunRecord(Path("3/labels")).events())
    assert (decisions.target, decisions.checks) == (80, [])
    assert decisions.labels.keys() == decisions.pixels.keys()
    assert RunRecord(Path("3/labels")).delivered().origin.labeled == ["/examples"]
    assert len(list(earlier_labels.read(Path("3/labels")))) == 24
    certificate = Path("3/labels/certificate.json").read_bytes()
    earlier = stored_events("events")
    flags = "--labeled=images", "--unlabeled=3/pile.zip", "--encoder=transfer", "--out=3/labels"
    for _ in range(2):
        assert f'{claim}" Its check was not blind' in ptn("label", *flags)
        assert stored_events("earlier_events") == earlier
    assert Path("3/labels/certificate.json").read_bytes() == certificate
    assert table("3/labels/labels.csv") == table("exported.csv")
    migrated = replay(RunRecord(Path("3/labels")).events())
    assert (migrated.labels, migrated.checks) == (decisions.labels, [])
    checkpoint = checkpoints.latest(Path("3/adam"))
    assert (checkpoint.config.transfer.optimizer, "second_moment" in checkpoint.state) == (
        "adam",
        True,
    )
