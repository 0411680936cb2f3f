"""`--classes`: reading the names, and labelling by them."""

from pathlib import Path

import numpy as np
import pytest

from ptn_jax import InputError
from ptn_jax.encoders import text
from ptn_jax.encoders.embedding import Embedder
from ptn_jax.labeling.inputs import class_names
from ptn_jax.labeling.model import naming
from ptn_jax.labeling.model.solver import Solver
from ptn_jax.numerics.points import normalise
from tests import tiny_siglip
from tests.labelled import assert_right, table
from tests.made_up import COLOURS, blobs, picture

LABEL = "label", "--unlabeled=pile", "--out=out", "--encoder=siglip"


@pytest.mark.parametrize(
    "saved",
    [
        "forêt\nsolar farm: rows of panels\n".encode(),
        "\ufeffName;Description\r\n\r\nforêt;\r\nsolar farm;rows of panels\r\n;\r\n".encode(),
        'forêt\n"solar farm","rows of panels"'.encode("utf-16-le"),
        "ID,Category,Notes\n1,forêt\n2,solar farm,rows of panels".encode(),
        "# classes\n forêt \nsolar farm\trows of panels".encode("utf-16"),
    ],
)
def test_a_file_of_names_is_read_however_it_was_saved(tmp_path, saved):
    (tmp_path / "classes.txt").write_bytes(saved)
    wanted = {"forêt": "", "solar farm": "rows of panels"}
    assert class_names.read(str(tmp_path / "classes.txt")) == wanted


def test_a_file_of_names_in_a_code_page(tmp_path):
    (tmp_path / "classes.txt").write_bytes("forêt\nmer".encode("cp1252"))
    assert list(class_names.read(str(tmp_path / "classes.txt"), "cp1252")) == ["forêt", "mer"]


def test_names_become_words_and_take_the_examples_spelling():
    assert list(class_names.read('a, "b, c",d,')) == ["a", "b, c", "d"]
    prompts = class_names.prompts({"01_SolarFarm": "panels."})
    assert prompts == {"01_SolarFarm": "a photo of Solar Farm, panels."}
    assert list(class_names.joined({"solar farm": "", "sea": ""}, ["solar-farm", "02_sea"])) == [
        "solar-farm",
        "02_sea",
    ]
    joined = class_names.joined({"solar farm": "panels", "sea": ""}, ["Solar_Farm", "road"])
    assert joined == {"Solar_Farm": "panels", "road": "", "sea": ""}
    for flag, cause in [("clases.txt", "neither a file"), ("a,b,a", "'a' twice")]:
        with pytest.raises(InputError, match=cause):
            class_names.read(flag)


@pytest.fixture
def names_that_fit(home, monkeypatch):
    """A random text tower knows no colour, so each name gets the features of its colour."""
    tiny_siglip.save(home / "siglip")
    monkeypatch.setenv("PTN_CACHE", str(home / "cache"))

    def embed_texts(encoder, prompts):
        pixels = [picture(colour, 0, (16, 16)) for colour in COLOURS]
        features = normalise(Embedder(encoder)(np.array(pixels)))
        vectors = dict(zip(COLOURS, 30 * normalise(features - features.mean(0)), strict=True))
        return [vectors.get(prompt.split()[-1][:-1], 0 * features[0]) for prompt in prompts]

    monkeypatch.setattr(text, "embed_texts", embed_texts)


def test_names_alone_label_a_pile_and_the_model_needs_no_text_tower(ptn, home, names_that_fit):
    assert "from the names alone" in ptn(*LABEL, "--classes=red,green,blue,absent")
    assert_right(table())
    (home / "siglip/model.safetensors").unlink()
    ptn("predict", "--model=out", "--images=pile", "--out=again.csv")
    assert table("again.csv") == table()
    assert not any("text" in name for name in np.load("out/model/model.npz"))


def test_names_join_examples_of_some_of_the_classes(ptn, home, names_that_fit):
    for path in Path("examples/blue").iterdir():
        path.unlink()
    ptn(*LABEL, "--classes=Red,blue", "--labeled=examples", "--prior=uniform")
    assert_right(table())


def test_useless_names_and_an_encoder_that_reads_none_are_named(ptn, home, names_that_fit):
    assert "names were of no use" in ptn(*LABEL, "--classes=c01,c02")
    assert "an encoder that reads text" in ptn(
        *LABEL[:-1], "--encoder=encoder", "--classes=a,b", fails=True
    )
    assert "--classes has one class" in ptn(*LABEL, "--classes=a,", fails=True)


def test_good_names_help_and_shuffled_ones_cost_nothing():
    rows, truth = blobs([80, 60, 40, 30, 20, 20], noise=1.8)
    centres = normalise(np.eye(6)[truth].T @ rows)
    rows += 6 * centres[3]  # so that one name fits every image somewhat, as real ones do
    rng, solver = np.random.default_rng(0), Solver([rows[:, None]], 6)
    texts = 8 * normalise(centres + 0.3 * rng.standard_normal(centres.shape)).astype("f4")

    def accuracy(labels, texts):
        return (
            naming.solve(solver, labels, None, [*texts]).probabilities.argmax(1) == truth
        ).mean()

    own_choice = ((rows @ texts.T).argmax(1) == truth).mean()
    assert accuracy(np.full(len(truth), -1), texts) > own_choice + 0.03
    gains = []
    for _ in range(8):
        labels = np.full(len(truth), -1)
        labels[[rng.choice(np.flatnonzero(truth == label)) for label in range(6)]] = range(6)
        alone = accuracy(labels, [None] * 6)
        gains.append(
            [accuracy(labels, texts) - alone, accuracy(labels, np.roll(texts, 1, 0)) - alone]
        )
    real, shuffled = np.mean(gains, 0)
    assert real > 0.02 and shuffled > -0.01


def test_a_number_that_is_part_of_a_name_is_kept(tmp_path):
    names = ["#1 PET", "1 euro", "2-door car", "0.5 litre", "30_km", "50_km"]
    (path := tmp_path / "classes.txt").write_text("\n".join(names))
    prompts = class_names.prompts(class_names.read(str(path)))
    assert prompts == {name: f"a photo of {name.replace('_', ' ')}." for name in names}
    path.write_text('[\n"a",\n"b"\n]')
    with pytest.raises(InputError, match="looks like JSON"):
        class_names.read(str(path))


@pytest.mark.parametrize("size", [5, 60])
@pytest.mark.parametrize("examples", [[2], [2, 2, 2], [2, 0]])
def test_examples_of_other_classes_leave_a_named_class_its_images(size, examples):
    rows, truth = blobs([size] * 3, noise=0.5)
    texts = [*(1.5 * normalise(np.eye(3)[truth].T @ rows)[:2].astype("f4")), None]
    labels = np.full(len(truth), -1)
    for place, label in enumerate(examples):
        labels[np.flatnonzero(truth == label)[place]] = label
    solution = naming.solve(Solver([rows[:, None]], 3), labels, None, texts)
    assert (solution.probabilities.argmax(1) == truth).mean() > 0.9


def test_a_corrected_copy_keeps_the_names_and_a_refused_run_leaves_no_encoder(
    ptn, home, names_that_fit
):
    ptn(*LABEL[:-1], "--encoder=encoder", "--classes=a,b", fails=True)
    assert not Path("out/model").exists()
    ptn(*LABEL, "--classes=red,green,blue")
    edited = Path("out/labels.csv").read_text().replace("0/red_0.png,red", "0/red_0.png,green")
    Path("copy.csv").write_text(edited)
    ptn(*LABEL, "--labeled=copy.csv")
    labels = Path("out/labels.csv").read_text()
    assert labels.count(",person") == 1 and labels.count(",blue,") == 10
