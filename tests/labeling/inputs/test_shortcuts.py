"""The work that `ptn label` leaves out: pixels that change nothing, and what it has done before."""

import json
import shutil

import numpy as np
import pytest

from ptn_jax.encoders import loading
from ptn_jax.labeling.inputs import geometry_cache, image_size
from ptn_jax.labeling.outputs import label_files, saved_model
from ptn_jax.launch import shared_flags
from ptn_jax.methods.adaptive import views
from tests.labelled import assert_right, command, records, table
from tests.made_up import COLOURS, picture, put

AT_ANY_SIZE = command()[:-1]


@pytest.fixture
def large_home(home, monkeypatch):
    """The tiny encoder stands for the default one, 32 px for 224 and 16 px for 140."""
    monkeypatch.setattr(shared_flags, "DEFAULT_ENCODER", "encoder")
    monkeypatch.setattr(loading, "suited_size", lambda images: 32)
    monkeypatch.setattr(image_size, "REDUCED_SIZE", 16)
    monkeypatch.setenv("PTN_CACHE", str(home / "cache"))
    for number, colour in enumerate(list(COLOURS) * 40):
        put(home / f"pile/{colour}_more_{number}.png", picture(colour, number))
    for number, colour in enumerate(list(COLOURS) * 3):
        put(home / f"examples/{colour}/more_{number}.png", picture(colour, 500 + number))
    return home


def size_used(home):
    return saved_model.load(home / "out").encoder.image_size


def test_clear_classes_are_embedded_small_unless_the_size_is_given(ptn, large_home):
    output = ptn(*AT_ANY_SIZE)
    assert "clear at 16 px" in output
    assert "embedded 163 new" in output
    assert size_used(large_home) == 16
    assert_right(table(), 150)
    assert "embedded 0 new" in ptn(*AT_ANY_SIZE)
    ptn(*AT_ANY_SIZE, "--image_size=32")
    assert size_used(large_home) == 32


def test_doubtful_classes_are_embedded_large(ptn, large_home):
    for seed in range(4):
        put(large_home / f"examples/crimson/{seed}.png", picture("red", 900 + seed))
    assert "clear at" not in ptn(*AT_ANY_SIZE)
    assert size_used(large_home) == 32


def test_a_geometry_is_learned_again_only_when_the_images_change(ptn, home, monkeypatch):
    calls, learn = [], views.learn
    monkeypatch.setattr(geometry_cache, "_LEAST_POINTS", 0)
    monkeypatch.setattr(views, "learn", lambda *given: calls.append(1) or learn(*given))
    ptn(*command())
    shutil.copy("pile/1/blue_3.png", "examples/blue/more.png")
    ptn(*command())
    assert len(calls) == 1
    kept = records()

    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("PTN_CACHE", str(home / "another_cache"))
        ptn(*command())
    assert len(calls) == 2
    for path, record in records().items():
        assert record["probabilities"] == pytest.approx(kept[path]["probabilities"], abs=1e-3)

    put(home / "pile/0/red_0.png", picture("blue", 77))
    ptn(*command())
    assert len(calls) == 3
    assert table()["0/red_0.png"] == "blue"


def test_any_name_survives_the_template_of_a_line():
    names = ["100%s", '{} "é" {0}\\']
    labelled = label_files.Labelled(
        names, ["a", "b"], names, np.array([[0.25, 0.75], [1, 0]]), np.zeros(2), np.zeros(2, bool)
    )
    first, second = map(json.loads, labelled.lines())
    assert first["probabilities"] == {names[0]: 0.25, names[1]: 0.75}
    assert (second["path"], second["label"]) == (names[1], names[0])
