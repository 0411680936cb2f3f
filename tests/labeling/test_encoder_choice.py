"""Which encoder and size a run gets. Two tiny models stand for the two defaults."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ptn_jax.encoders import pretrained
from ptn_jax.labeling import encoder_choice
from ptn_jax.labeling.run_folder import saved_model, writer
from tests import tiny_siglip
from tests.labelled import assert_right, command, table

NO_FLAG = command()[:-2]


@pytest.fixture(autouse=True)
def defaults(home, monkeypatch):
    tiny_siglip.save(home / "siglip")
    folders = {pretrained.SIGLIP: home / "siglip", pretrained.DINOV2: home / "encoder"}
    monkeypatch.setattr(pretrained, "download", folders.get)
    monkeypatch.setattr("ptn_jax.encoders.loading.suited_size", lambda images: 20)


def used(home):
    encoder = saved_model.load(home / "out").encoder
    return encoder.architecture["kind"], encoder.image_size


def test_the_piles_size_decides_once_and_the_size_flag_sets_only_the_size(ptn, home, monkeypatch):
    said = ptn(*NO_FLAG)
    assert pretrained.SIGLIP in said and "under a minute" in said and "times as fast" in said
    assert used(home) == ("siglip", 16)
    assert_right(table())
    monkeypatch.setattr(encoder_choice, "MOST_IMAGES_FOR_SIGLIP", 29)
    assert "embedded 0 new" in ptn(*NO_FLAG)
    ptn(*NO_FLAG, "--image_size=12", "--change_settings")
    monkeypatch.setenv("PTN_CACHE", str(home / "emptied"))
    for flags in ([], [f"--encoder={pretrained.SIGLIP}"]):
        ptn(*NO_FLAG, *flags)
        assert used(home) == ("siglip", 12)
    shutil.rmtree("out")
    assert "the default for over 29 images" in ptn(*NO_FLAG)
    assert used(home) == ("dinov2", 20)


def test_a_run_that_was_stopped_keeps_its_encoder_and_size(ptn, home, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(writer, "write", stop)
        ptn(*command(), fails=True)
    assert "embedded 0 new" in ptn(*NO_FLAG)
    assert used(home) == ("dinov2", 16)


def test_a_review_that_noted_no_encoder_keeps_the_earlier_default(ptn, home):
    (home / "out").mkdir()
    shutil.copy(Path(__file__).parents[1] / "stored/2/labels/review.sqlite", "out")
    shutil.copytree(Path(__file__).parents[1] / "stored/1/images", "pile/reviewed")
    ptn(*NO_FLAG)
    assert used(home) == ("dinov2", 20)


@pytest.mark.parametrize("name", [pretrained.SIGLIP, pretrained.DINOV2])
def test_a_file_of_features_names_its_encoder(ptn, home, name):
    ptn("embed", "--data=pile", f"--encoder={name}", "--whole_frame", "--out=pile.npz")
    if name == pretrained.DINOV2:  # as the files that don't say
        arrays = dict(np.load("pile.npz"))
        origin = json.loads(arrays.pop("origin").item())
        del origin["source"]
        np.savez("pile.npz", origin=json.dumps(origin), **arrays)
    assert "embedded 4 new" in ptn(*NO_FLAG, "--features=pile.npz")
    assert used(home)[0] in name
