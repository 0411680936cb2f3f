"""An image's features as the mean over several crops."""

import dataclasses
import json
from pathlib import Path

import numpy as np

from ptn_jax import configs, experiments
from ptn_jax import functional as F
from ptn_jax.config import override
from ptn_jax.data.sources import open_splits
from ptn_jax.encoders.embedding import embed
from ptn_jax.evaluation import image_runs
from ptn_jax.numerics.points import normalise
from ptn_jax.system.journal import Journal
from ptn_jax.training import pretraining
from tests.made_up import TINY_TRAINING

DIGITS = open_splits("digits")["test"]
# Mirroring is then the only change, so the mean over many crops is known.
MIRRORED = {"network.width": 1, "augment.flip": True, "inference.support_views": 0}
ENCODER = pretraining.untrained(override(configs.load("digits"), MIRRORED))


def under(changes):
    return dataclasses.replace(ENCODER, config=override(ENCODER.config, changes))


def test_features_are_a_mean_over_the_crops_with_no_change_of_colour(tmp_path):
    images, journal = DIGITS.take(range(6)), Journal(tmp_path / "journal.sqlite")
    pixels = ENCODER.pixels_of(images, range(6)) / np.float32(255)
    plain, mirrored = (F.wrn_forward(ENCODER.variables, x)[0] for x in (pixels, pixels[:, :, ::-1]))
    np.testing.assert_allclose(embed(ENCODER, images, journal), plain, atol=1e-5)
    averaged = embed(under({"inference.crops": 200}), images, journal)
    span = mirrored - plain
    shares = ((averaged - plain) * span).sum(1) / (span * span).sum(1)
    np.testing.assert_allclose(shares, 0.5, atol=0.12)
    np.testing.assert_allclose(averaged, plain + shares[:, None] * span, atol=1e-5)


def test_a_transfer_that_changes_nothing_gives_the_same_averaged_features():
    idle = {"learning_rate": 1e-12, "freeze_statistics": True, "max_steps": 1}
    encoder = under({"inference.crops": 3} | {f"transfer.{k}": v for k, v in idle.items()})
    episodes = experiments.sample_episodes(DIGITS.labels, 1, queries=2, unlabeled=2)
    before, after = (
        run(encoder, DIGITS, episodes, Journal())
        for run in (image_runs.embedded, image_runs.transferred)
    )
    wanted = normalise(before.features[before.episodes.rows[0]])
    np.testing.assert_allclose(after.features[after.episodes.rows[0]], wanted, atol=1e-3)


def test_a_feature_file_scores_as_the_images_do_unless_it_is_for_labelling(
    ptn, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    settings = "inference.support_views=0", "augment.least_area=0.3"
    flags = [f"--config.{setting}" for setting in (*settings, "pretrain.max_steps=2")]
    ptn("pretrain", *TINY_TRAINING, *flags, "--workdir=base")
    images = "--encoder=base", "--data=digits"
    embedding = "embed", *images, "--config.inference.crops=3"
    assert "a mean over 3 crops" in ptn(*embedding, "--out=crops.npz")
    assert json.loads(str(np.load("crops.npz")["made_by"]))["crops"]["count"] == 3
    assert "a mean over" not in ptn(*embedding, "--whole_frame", "--out=whole.npz")

    def scores(*source):
        ptn("evaluate", "--method=simpleshot", "--episodes=5", *source, "--out=scores.json")
        methods = json.loads(Path("scores.json").read_text())["methods"]
        return [method["per_episode"] for method in methods.values()]

    whole, cropped = scores(*images, "--sweep=inference.crops=0,3")
    assert whole != cropped
    assert scores("--features=crops.npz") + scores("--features=whole.npz") == [cropped, whole]


def test_a_table_tells_crops_from_an_earlier_result_that_names_none(ptn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ptn("pretrain", *TINY_TRAINING, "--config.pretrain.max_steps=2", "--workdir=base")
    common = "evaluate", "--encoder=base", "--data=digits", "--method=simpleshot", "--episodes=2"
    ptn(*common, "--out=earlier.json")
    earlier = json.loads(Path("earlier.json").read_text())
    del earlier["settings"]["config"]["inference.crops"]
    Path("earlier.json").write_text(json.dumps(earlier))
    ptn(*common, "--config.inference.crops=3", "--shots=2", "--out=crops.json")
    table = ptn("table", "earlier.json", "crops.json")
    assert "crops=0" in table and "crops=3" in table
