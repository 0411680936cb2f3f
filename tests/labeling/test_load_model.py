"""A saved model labels paths, arrays and Pillow images as `ptn predict` labels files."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import ptn_jax
from tests.labelled import command
from tests.made_up import put


@pytest.fixture
def model(ptn, home):
    ptn(*command())
    return ptn_jax.load_model("out")


def test_every_form_of_image_gives_the_commands_result(ptn, model):
    ptn("predict", "--model=out", "--images=pile", "--out=new.jsonl")
    rows = list(map(json.loads, Path("new.jsonl").read_text().splitlines()))
    paths = [Path("pile", row["path"]) for row in rows]
    arrays = [np.asarray(Image.open(path)) for path in paths]
    floats = [array / 255 for array in arrays]
    for images in ("pile", paths, map(Image.open, paths), arrays, floats):
        result = model.predict(images)
        assert result.labels.tolist() == [row["label"] for row in rows]
        wanted = [[row["probabilities"][name] for name in result.classes] for row in rows]
        np.testing.assert_allclose(result.probabilities, wanted, atol=2e-3)
    assert model.predict("pile").names == tuple(map(str, paths))


def test_rows_follow_the_order_given(model):
    red, blue = "pile/0/red_0.png", np.asarray(Image.open("pile/0/blue_0.png"))
    assert model.predict([red, blue, red]).labels.tolist() == ["red", "blue", "red"]
    assert model.predict(blue).labels.tolist() == ["blue"]
    assert model.predict(np.stack([blue, blue])).labels.tolist() == ["blue", "blue"]
    assert len(model.predict([blue[..., 0], blue[..., :1], blue[..., 0].astype("u2")]).labels) == 3


def test_bad_input_is_named(model):
    good = "pile/0/red_0.png"
    for images, message in [
        ([good, put(Path("cut.png"), b"\x89PNG\r\n")], "cut.png can't be used"),
        ([good, "gone.png"], "gone.png does not exist"),
        ([np.full((24, 24, 3), -2.0)], "no normalisation"),
        ([good, np.zeros((3, 24, 24), "u1")], r"images\[1\].*height × width × channels"),
        ([None], "must be a path"),
        ([], "empty"),
    ]:
        with pytest.raises(ptn_jax.InputError, match=message):
            model.predict(images)
    with pytest.raises(ptn_jax.InputError, match="no saved model"):
        ptn_jax.load_model("pile")
