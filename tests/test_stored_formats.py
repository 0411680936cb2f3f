"""Files that earlier releases wrote must still open, whole. Never change those in stored/.

A new format version gets a new folder beside them. Their weights are made up, not trained.
"""

import contextlib
import json
import pickle
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from ptn_jax import InputError
from ptn_jax.data import feature_files
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders import checkpoints
from ptn_jax.labeling.decisions.events import replay
from ptn_jax.labeling.inputs import origin, written
from ptn_jax.labeling.model.predictor import Predictor
from ptn_jax.labeling.run_folder import saved_model, store
from ptn_jax.labeling.run_folder.store import Store
from tests.labelled import table
from tests.made_up import blobs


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
    record = next(Path("transfer").rglob("checkpoint.json"))
    record.write_text(json.dumps(json.loads(record.read_text()) | {"version": 99}))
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


def test_a_pickled_estimator_predicts():
    estimator = pickle.loads(Path("estimator.pickle").read_bytes())
    rows, labels = blobs([8, 8])
    np.testing.assert_array_equal(estimator.predict(rows), labels)


def test_labels_are_exported_and_may_be_replaced(ptn):
    ptn("export", "--model=labels", "--format=folders", "--images=images", "--out=sorted")
    assert len(list(Path("sorted").glob("*/*.png"))) == 4
    ptn("label", "--labeled=images", "--unlabeled=images", "--encoder=transfer", "--out=labels")


def test_version_2_of_the_labels_and_the_model_and_a_review(ptn):
    shutil.copytree(Path(__file__).parent / "stored/2", "2")
    ptn("predict", "--model=2/labels", "--images=odd_images", "--out=again.csv")
    then, now = (np.loadtxt(name, str, delimiter=",") for name in ("2/odd.csv", "again.csv"))
    np.testing.assert_array_equal(now[:, :2], then[:, :2])
    np.testing.assert_allclose(now[1:, 2].astype(float), then[1:, 2].astype(float), atol=2e-4)
    ptn("export", "--model=2/labels", "--format=csv", "--out=exported.csv")
    assert Path("exported.csv").read_bytes() == Path("2/labels/labels.csv").read_bytes()
    decisions = replay(Store(Path("2/labels")).events())
    assert sorted(decisions.names.values()) == ["blue", "crimson"]
    assert (len(decisions.labels), decisions.checks) == (3, [])
    assert feature_files.read(Path("2/views.npz")).values.shape == (4, 16)


def stored_events(name):
    with contextlib.closing(sqlite3.connect("3/labels/review.sqlite")) as database:
        return database.execute(f"SELECT * FROM {name}").fetchall()


def test_a_migration_that_fails_half_way_changes_nothing(monkeypatch):
    shutil.copytree(Path(__file__).parent / "stored/3", "3")
    before, events = stored_events("events"), Store(Path("3/labels")).events()
    with monkeypatch.context() as patch, pytest.raises(InputError):
        patch.setattr(store, "_TABLE", "a statement that fails")
        Store(Path("3/labels")).migrate()
    assert stored_events("events") == before
    Store(Path("3/labels")).migrate()
    assert Store(Path("3/labels")).events() == json.loads(json.dumps(events))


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


def test_a_certified_review_and_a_checkpoint_of_adam(ptn):
    shutil.copytree(Path(__file__).parent / "stored/3", "3")
    claim = json.loads(Path("3/labels/certificate.json").read_text())["claim"]
    assert claim in ptn("export", "--model=3/labels", "--format=csv", "--out=exported.csv")
    assert Path("exported.csv").read_bytes() == Path("3/labels/labels.csv").read_bytes()
    decisions = replay(Store(Path("3/labels")).events())
    assert (decisions.target, decisions.checks) == (80, [])
    assert decisions.labels.keys() == decisions.pixels.keys()
    assert origin.read(Path("3/labels")).labeled == ["/examples"]
    assert [len(rows) for _, rows in written.versions(Path("3/labels"))] == [24, 24]
    certificate = Path("3/labels/certificate.json").read_bytes()
    earlier = stored_events("events")
    flags = "--labeled=images", "--unlabeled=3/pile.zip", "--encoder=transfer", "--out=3/labels"
    for _ in range(2):
        assert f'{claim}" Its check was not blind' in ptn("label", *flags)
        assert stored_events("earlier_events") == earlier
    assert Path("3/labels/certificate.json").read_bytes() == certificate
    assert table("3/labels/labels.csv") == table("exported.csv")
    migrated = replay(Store(Path("3/labels")).events())
    assert (migrated.labels, migrated.checks) == (decisions.labels, [])
    checkpoint = checkpoints.latest(Path("3/adam"))
    assert (checkpoint.config.transfer.optimizer, "second_moment" in checkpoint.state) == (
        "adam",
        True,
    )


def test_the_origin_of_a_run_from_class_names():
    stored = origin.read(Path(__file__).parent / "stored/4/named")
    assert stored.descriptions == {"red": "", "blue": "like the sky"}
